"""Exact time: rational, irrational and uncertain."""
