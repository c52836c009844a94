"""Second step: parse one format into columns."""
