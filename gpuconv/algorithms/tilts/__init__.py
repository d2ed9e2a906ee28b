"""Products of non-negative vectors as one transform for each tilt. docs/tails.md derives the bounds."""
