"""Primes, wide integers, fixed point, and the final check."""
