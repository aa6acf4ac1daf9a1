"""Tables, queries, locks and the embedded server: the only package that speaks SQL."""
