"""The models that the robust portfolio is measured against."""
