"""What the hashing methods share: primes, tables and trials."""
