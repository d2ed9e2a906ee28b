"""Products of non-negative vectors as one transform for each tilt. docs/internals/tails.md derives the bounds."""
