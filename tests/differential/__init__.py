"""Seeded random calls, judged against exact arithmetic: `python -m tests.differential --cases N`."""
