"""Paths for correlograms, which count the lags between events in bins."""
