"""Testing and drawing primes on the host, for the sizes of hash tables and the field of the final check."""

import math
from collections.abc import Collection
from random import Random

_SMALL = [n for n in range(2, 200) if all(n % d for d in range(2, n))]
_PRIMORIAL = math.prod(_SMALL)
# Miller-Rabin with these bases decides every n < 2^64, and with the shorter list every n < 2^32.
_BASES_64 = (2, 325, 9375, 28178, 450775, 9780504, 1795265022)
_BASES_32 = (2, 7, 61)


def is_prime(n: int) -> bool:
    """Return whether n is prime, by trial division and Miller-Rabin. The answer is exact below 2^64."""
    if math.gcd(n, _PRIMORIAL) != 1 or n < 2:
        return n in _SMALL
    twos = ((n - 1) & (1 - n)).bit_length() - 1  # the factors of two in n - 1
    for base in _BASES_32 if n < 1 << 32 else _BASES_64:
        x = pow(base, (n - 1) >> twos, n)
        if x == 1 or base % n == 0:
            continue
        for _ in range(twos):
            if x == n - 1:
                break
            x = x * x % n
        else:
            return False
    return True


def next_prime(least: int) -> int:
    """Return the smallest prime that is at least `least`."""
    while not is_prime(least):
        least += 1
    return least


def draw_primes(random: Random, within: range, count: int, used: Collection[int] = ()) -> list[int]:
    """Return `count` distinct random odd primes from `within`, none of them in `used`.

    If the range has too few it grows upward: its width doubles after each 200 misses in a row.
    """
    low, width = within.start, len(within)
    primes: list[int] = []
    misses = 0
    while len(primes) < count:
        candidate = random.randrange(low, low + width - 1) | 1
        if candidate not in used and candidate not in primes and is_prime(candidate):
            primes.append(candidate)
            misses = 0
        else:
            misses += 1
            if misses % 200 == 0:
                width *= 2
    return primes


def draw_field_prime(random: Random) -> int:
    """Return a prime drawn uniformly from those of 62 bits that are 3 modulo 4.

    Modulo such a prime -1 has no square root, so the numbers x + iy form a field.
    """
    while True:
        candidate = (1 << 61) | random.getrandbits(61) | 3
        if is_prime(candidate):
            return candidate
