"""What the hashing methods (`peel`, `iterative` and `median`) share: primes, tables and trials.

A trial hashes the product into a table of p buckets, for a prime p: index q·p + r goes to bucket r. A bucket
holds V, the sum of its values, and W, the sum of each value times its quotient q. A bucket with a single term
thus gives its value V and its index (W / V)·p + r.
"""
