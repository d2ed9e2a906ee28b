"""Products that reach the code that only the host build has, and the names of the routines that ran."""

import numpy as np

import gpuconv
from gpuconv.backends.spec.row_products import ALGORITHM, FFT, A

from ..oracle import product

# Values of so many words are multiplied by a transform in `add_long_product`.
LONG_WORDS = 100
ROUTINES = {
    *(
        f"transform of {numbers}, {rows}, {threads}"
        for numbers in ("real", "complex", "1-word integer", "2-word integer", "residue")
        for rows in ("dense", "with gaps")
        for threads in ("alone", "on threads")
    ),
    "planes, a part for each thread",
    "planes, threads within a part",
    "long products",
}


def ways_of(name, arguments):
    """Those that a finished call of a host function took."""
    if name.startswith("multiply_") and name.endswith("_rows"):
        *_, rows_launch, out, _, rules = arguments
        numbers, threads = name.split("_")[1], "on threads" if rows_launch.threads > 1 else "alone"
        if numbers == "integer":
            numbers = "residue" if rules.modulus else f"{out.words}-word integer"
        for job in rows_launch.jobs[
            (rows_launch.jobs[:, ALGORITHM] == FFT) & (rows_launch.extents[:, 1] > 0)
        ]:
            _, count, first, last = job[A]
            yield f"transform of {numbers}, {'with gaps' if last - first >= count else 'dense'}, {threads}"
    elif name == "convolve_planes":
        _, length, parts, *_, planes, threads = arguments
        if length * sum(planes) >= 1 << 13 and parts % threads and parts < 6 * threads:
            yield "planes, threads within a part"
        elif parts > 1 and threads > 1:
            yield "planes, a part for each thread"
    elif name == "merge_pairs" and all(values.shape[1] >= LONG_WORDS for _, values in arguments[1:3]):
        yield "long products"


def _convolve(a, b, **options):
    return gpuconv.convolve(a, b, backend="cpu", seed=1, workers=3, **options)


def _transformed_rows(rng):
    # The lengths of these transforms have the factors 2, 3 and 5. Threads share the last.
    for size, has_gaps in ((size, gaps) for size in (1, 37, 700, 1200, 18_000) for gaps in (False, True)):
        indices = np.arange(size) + has_gaps * (np.arange(size) // 7)
        dense = np.zeros(indices[-1] + 1, object)
        for bits, modulus in ((8, None), (28, None), (50, None), (29, 998_244_353), (60, (1 << 61) - 1)):
            values, b = (rng.integers(-(1 << bits), 1 << bits, count) | 1 for count in (size, 5))
            dense[indices] = values.tolist()
            expected = np.convolve(dense, b.astype(object))
            found = _convolve(gpuconv.SparseVector(indices, values), b, method="fft", modulus=modulus)
            expected = expected % modulus if modulus else expected
            assert found.to_dict() == {index: x for index, x in enumerate(expected) if x}
        for unit in (1.0, 1 + 2j):
            a, b = (
                gpuconv.SparseVector(indices, unit * rng.normal(size=size)),
                rng.normal(size=size // 20 + 1),
            )
            found, expected = _convolve(a, b, method="fft"), np.convolve(a.to_dense(), b)
            assert abs(found.to_dense((0, len(expected))) - expected).max() <= 2 * found.report.error_bound


def _small_products(rng):
    for size, span, scale in ((1, 5, 1), (9, 20, 1), (80, 1 << 60, 1), (80, 300, 0.5), (40, 1 << 40, 0.25)):
        a, b = (
            {int(i): int(rng.integers(1, 99)) * scale for i in rng.integers(-span, span, size)} for _ in "ab"
        )
        for x, y in ((a, b), (list(a.values()), b)):
            assert _convolve(x, y).to_dict() == product(x, y)


def run_host_routines():
    rng = np.random.default_rng(1)
    _transformed_rows(rng)
    _small_products(rng)
    for a, b, method in (
        ({0: 1, 1: 2, 40_000: 3}, {0: 5}, "fft"),
        ({0: 3**5000, 7: -(5**3500), 9: 1}, {0: -(7**3000), 2: 11**2500}, "direct"),
    ):
        assert _convolve(a, b, method=method).to_dict() == product(a, b)
