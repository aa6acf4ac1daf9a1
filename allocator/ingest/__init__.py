"""Files and feeds to checked frames. Knows no database."""
