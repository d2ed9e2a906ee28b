"""Random primes."""

import math
from collections.abc import Collection
from random import Random

_SMALL = [n for n in range(2, 200) if all(n % d for d in range(2, n))]
_PRIMORIAL = math.prod(_SMALL)
# Miller-Rabin with these bases decides every n < 2^64, and with the shorter list every n < 2^32.
_BASES_64 = (2, 325, 9375, 28178, 450775, 9780504, 1795265022)
_BASES_32 = (2, 7, 61)


def is_prime(n: int) -> bool:
    """For n below 2^64."""
    if math.gcd(n, _PRIMORIAL) != 1 or n < 2:
        return n in _SMALL
    twos = ((n - 1) & (1 - n)).bit_length() - 1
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
    while not is_prime(least):
        least += 1
    return least


def draw_primes(random: Random, within: range, count: int, used: Collection[int] = ()) -> list[int]:
    """Distinct random primes, none in `used`. The range grows upward if it has too few."""
    low, width = within.start, len(within)
    primes: list[int] = []
    misses = 0
    while len(primes) < count:
        candidate = random.randrange(low, low + width - 1) | 1
        if candidate not in used and candidate not in primes and is_prime(candidate):
            primes.append(candidate)
            misses = 0
        elif (misses := misses + 1) % 200 == 0:
            width *= 2
    return primes


def draw_field_prime(random: Random) -> int:
    """Uniform among the primes of 62 bits that are 3 modulo 4."""
    while not is_prime(candidate := 1 << 61 | random.getrandbits(61) | 3):
        pass
    return candidate
