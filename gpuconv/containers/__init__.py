"""The types that users hold, and reading those of other libraries."""
