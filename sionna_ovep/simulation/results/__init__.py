"""Counts, curves, tables and the stored format."""
