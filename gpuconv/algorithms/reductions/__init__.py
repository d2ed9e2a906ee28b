"""Paths that turn one product into smaller ones."""
