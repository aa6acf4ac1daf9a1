"""Applying what `ingest` has read to the stored market, as one new data version."""
