"""Many random sets of names by many models."""
