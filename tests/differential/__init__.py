"""Seeded random calls, checked against exact arithmetic: `python -m tests.differential --cases N`."""
