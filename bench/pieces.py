"""A large product in pieces, in under 2 GiB: python -m bench.pieces [--exponent 20 | --lattice 240]

The pieces are never held together. They are checked, without the library's own check, by evaluating
both sides at random points modulo primes.
"""

import argparse
import resource
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import flint
import numpy as np
from numpy.random import Generator

from gpuconv import SparseVector, convolve_pieces

from . import inputs
from .polynomials import packed, pearce

MOST_MEMORY = 2 << 30
MEMORY_LIMIT = 1 << 30
_POINTS = 3
_DIGIT_BITS = 12
_TERMS_AT_ONCE = 1 << 15


class Points:
    """Random points modulo random 31-bit primes, so that products fit in 64 bits.

    Each point x generates its field's non-zero elements. A wrong term then passes only if the prime
    divides its error, or if it is misplaced by a multiple of the prime less one.
    """

    def __init__(self, rng: Generator, span: int) -> None:
        self.pairs: list[tuple[int, int]] = []
        while len(self.pairs) < _POINTS:
            prime, point = int(rng.integers(1 << 30, 1 << 31)) | 1, int(rng.integers(2, 1 << 30))
            if flint.fmpz(prime).is_prime() and all(
                pow(point, (prime - 1) // int(factor), prime) != 1
                for factor, _ in flint.fmpz(prime - 1).factor()
            ):
                self.pairs.append((prime, point))
        self._shifts = range(0, span.bit_length(), _DIGIT_BITS)
        self._powers = [
            np.array([[pow(x, d << s, p) for d in range(1 << _DIGIT_BITS)] for s in self._shifts], np.int64)
            for p, x in self.pairs
        ]

    def evaluate(self, vector: SparseVector) -> list[int]:
        """The sum of value * point^index at each point."""
        # The stored form has the values as machine words, which spares 10^8 Python ints.
        rows, totals = vector.__getstate__()["rows"], [0] * _POINTS
        for start in range(0, vector.nnz, _TERMS_AT_ONCE):
            indices = vector.indices[start : start + _TERMS_AT_ONCE]
            digits = [indices >> shift & (1 << _DIGIT_BITS) - 1 for shift in self._shifts]
            words = rows[start : start + _TERMS_AT_ONCE].astype("<u8")
            quarters = np.ascontiguousarray(words.view("<u2").T, np.int64)
            quarters[-1] -= quarters[-1] >> 15 << 16  # two's complement
            for number, ((prime, _), tables) in enumerate(zip(self.pairs, self._powers, strict=True)):
                powers = tables[0][digits[0]]
                for table, digit in zip(tables[1:], digits[1:], strict=True):
                    powers *= table[digit]
                    powers -= powers // prime * prime
                sums = quarters @ powers  # 16 + 31 + 15 bits
                totals[number] += sum(total << 16 * place for place, total in enumerate(sums.tolist()))
        return [total % prime for total, (prime, _) in zip(totals, self.pairs, strict=True)]


def peak_memory() -> int:
    if sys.platform == "linux":  # where getrusage would also count the process that started this one
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the peak memory of the process."""
    parser = argparse.ArgumentParser(prog="python -m bench.pieces", description=__doc__)
    parser.add_argument("--exponent", type=int, default=20, help="of Pearce's product")
    parser.add_argument("--lattice", type=int, metavar="SIDE", help="instead, cells of a cubic grid, by peel")
    parser.add_argument("--mib", type=int, default=MEMORY_LIMIT >> 20, help="the memory limit")
    options = parser.parse_args(arguments)
    exponent, side = options.exponent, options.lattice
    if side is not None and side < 3:
        parser.error(f"--lattice must be at least 3, not {side}")
    if not 1 <= exponent <= 40:
        parser.error(f"--exponent must be from 1 to 40, not {exponent}")
    if side:
        name, method, span = f"A tenth of the cells of a {side}³ grid", "peel", 1 << 51
        f, g = inputs.lattice(np.random.default_rng(0), [side**3 // 10] * 2, side, span_bits=50)
    else:
        base = 6 * exponent + 1  # above every exponent in the product
        name, method, span = f"Pearce's product to the power {exponent}", "auto", base**5
        f, g = (packed(polynomial, base) for polynomial in pearce(exponent))
    points = Points(np.random.default_rng(), span)
    terms = count = 0
    found, checking, start = np.zeros(_POINTS, np.int64), 0.0, time.perf_counter()
    for piece in convolve_pieces(f, g, method=method, memory_limit=options.mib << 20):
        checking -= time.perf_counter()
        found += points.evaluate(piece)
        checking += time.perf_counter()
        terms, count, report = terms + piece.nnz, count + 1, piece.report
        del piece
    seconds = time.perf_counter() - start - checking
    sides = zip(points.pairs, points.evaluate(f), points.evaluate(g), found.tolist(), strict=True)
    if any((x * y - z) % prime for (prime, _), x, y, z in sides):
        sys.exit("the two sides differ")
    peak = peak_memory()
    print(f"{name}: {f.nnz:,} by {g.nnz:,} terms")
    print(f"terms        {terms:,}")
    print(f"pieces       {count}" + (f", by {report.method} on {report.backend}" if report else ""))
    print(f"time         {seconds:.1f} s, and {checking:.1f} s to evaluate the pieces")
    print(f"peak memory  {peak / 2**20:,.0f} MiB")
    print(f"both sides agree at {_POINTS} random points")
    return peak


if __name__ == "__main__" and main() >= MOST_MEMORY:
    sys.exit("the process took 2 GiB or more")
