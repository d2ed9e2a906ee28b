"""Benchmarks. Run them from a checkout: `python -m bench --help`."""
