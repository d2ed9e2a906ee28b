"""Paths for many rows at once."""
