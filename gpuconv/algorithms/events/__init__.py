"""Paths that count the lags between events."""
