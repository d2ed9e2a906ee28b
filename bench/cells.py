"""The grid of sizes, densities and types on which the paths are compared, and their prices fitted."""

import zlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import gpuconv
from gpuconv import SparseBatch, SparseTensor, SparseVector

VALUES: dict[str, Callable[[Generator, int], Any]] = {
    "7 bits": lambda rng, count: rng.integers(1, 100, count),
    "40 bits": lambda rng, count: rng.integers(1, 1 << 40, count),
    "200 bits": lambda rng, count: [int.from_bytes(rng.bytes(25)) | 1 for _ in range(count)],
    "float64": lambda rng, count: rng.random(count),
    "float32": lambda rng, count: rng.random(count, np.float32),
    "complex": lambda rng, count: rng.normal(size=count) + 1j * rng.normal(size=count),
    "Fractions": lambda rng, count: [Fraction(int(x), 12) for x in rng.integers(1, 100, count)],
    "unrelated Fractions": lambda rng, count: [Fraction(1, int(x)) for x in rng.integers(1, 10**6, count)],
}
_SIZES = {
    "dense": [
        (30, 30),
        (300, 300),
        (3000, 3000),
        (50_000, 50_000),
        (20_000, 10),
        (300_000, 31),
        (300_000, 1000),
    ],
    "gappy": [(30, 30), (200, 200), (2000, 2000), (20_000, 20_000), (50_000, 20)],
    "thin": [(100, 100), (500, 500), (3000, 3000), (20_000, 50)],
    "lattice": [(100, 100), (500, 500), (2000, 2000), (8000, 8000)],
    "scattered": [(30, 30), (100, 100), (300, 300), (1000, 1000), (30_000, 10)],
}
_ROW_PATHS = ("schoolbook", "scatter-add", "sort-merge", "fft", "wide-fft")
_PRODUCT_PATHS = (*_ROW_PATHS, "overlap-save", "direct", "planned-fft", "peel")
_CHAIN_PATHS = ("product-tree", "recurrence", "tilted-chain", "bundles")


class Cell(NamedTuple):
    name: str
    function: Callable[..., Any]
    draw: Callable[[Generator], tuple[Any, ...]]
    options: dict[str, Any]
    paths: tuple[str, ...]  # that may compete for the call's outermost job

    def call(self, **options: Any) -> Callable[[], Any]:
        """Return the call, with its operands drawn."""
        arguments = self.draw(np.random.default_rng(zlib.crc32(self.name.encode())))
        return partial(self.function, *arguments, **self.options, **options)


def _indices(rng: Generator, support: str, count: int) -> Any:
    if support == "lattice":
        side = int((2 * count) ** (1 / 3)) + 1
        cells = np.unravel_index(rng.choice(side**3, count, replace=False), (side,) * 3)
        return np.array([1, 1_000_003, 10**12 + 39]) @ cells
    span = {"dense": count, "gappy": 8 * count, "thin": 100 * count, "scattered": 1 << 40}[support]
    return rng.choice(span, count, replace=False)


def vectors(support: str, values: str, sizes: tuple[int, ...], rng: Generator) -> tuple[Any, ...]:
    return tuple(SparseVector(_indices(rng, support, size), VALUES[values](rng, size)) for size in sizes)


def batches(support: str, values: str, rows: int, size: int, rng: Generator) -> tuple[Any, ...]:
    return tuple(SparseBatch(vectors(support, values, (size,) * rows, rng)) for _ in "ab")


def distribution(size: int, n: int, rng: Generator) -> tuple[Any, ...]:
    return rng.dirichlet(np.ones(size)), n


def coins(count: int, rng: Generator) -> tuple[Any, ...]:
    return (rng.dirichlet([1, 1], count),)


def spikes(size: int, noise: float, rng: Generator) -> tuple[Any, ...]:
    return tuple(noise * rng.random((2, size)) + (rng.random((2, size)) < 30 / size))


def scattered_spikes(size: int, rng: Generator) -> tuple[Any, ...]:
    return tuple(SparseVector(_indices(rng, "gappy", size), x) for x in spikes(size, 3e-5, rng))


def arrays(shapes: tuple[tuple[int, ...], ...], density: float, rng: Generator) -> tuple[Any, ...]:
    return tuple(rng.random(shape) * (rng.random(shape) < density) for shape in shapes)


def sets(count: int, size: int, span: int, rng: Generator) -> tuple[Any, ...]:
    return tuple(rng.integers(0, span, (count, size)))


def polynomials(ndim: int, reach: int, rng: Generator) -> tuple[Any, ...]:
    return tuple(SparseTensor(rng.integers(0, reach, (ndim, 300)), 3) for _ in "ab")


def _products() -> Iterator[Cell]:
    for (support, all_sizes), values in product(
        _SIZES.items(), ("7 bits", "40 bits", "200 bits", "float64", "complex")
    ):
        for sizes in all_sizes:
            if values != "200 bits" or max(sizes) <= 8000:
                name, draw = (
                    f"{sizes[0]} by {sizes[1]}, {support}, {values}",
                    partial(vectors, support, values, sizes),
                )
                yield Cell(name, gpuconv.convolve, draw, {}, _PRODUCT_PATHS)


def _with_options() -> Iterator[Cell]:
    def bell(size: int, rng: Generator) -> tuple[Any, ...]:
        return tuple(np.exp(-(np.linspace(-9, 9, size) ** 2)) * (1 + rng.random((2, size))))

    def pattern_among_events(count: int, rng: Generator) -> tuple[Any, ...]:
        events, pattern = (SparseVector(rng.integers(0, 1 << 40, size), 1) for size in (count, 300))
        return events + pattern, pattern

    def with_outliers(count: int, rng: Generator) -> tuple[Any, ...]:
        return tuple(
            SparseVector(range(count), [3**3000, *rng.integers(1, 99, count - 1).tolist()]) for _ in "ab"
        )

    for (support, size, middle), values in product(
        [("dense", 100_000, 100_000), ("gappy", 5000, 40_000), ("scattered", 1000, 1 << 40)],
        ("7 bits", "float64"),
    ):
        draw, window = partial(vectors, support, values, (size, size)), (middle, middle + 100)
        yield Cell(
            f"100 entries of {size} by {size}, {support}, {values}",
            gpuconv.convolve,
            draw,
            {"window": window},
            _PRODUCT_PATHS,
        )
    for size, noise in product((1 << 16, 1 << 19), (1e-15, 1e-7, 1e-5)):
        name, draw = f"spikes over {size} values below {noise}", partial(spikes, size, noise)
        yield Cell(
            name, gpuconv.convolve, draw, {"threshold": 0.5}, ("spikes", "fft", "direct", "planned-fft")
        )
    for size in 1 << 14, 1 << 17:
        name, draw = f"spikes over {size} scattered values", partial(scattered_spikes, size)
        yield Cell(
            name,
            gpuconv.convolve,
            draw,
            {"threshold": 0.5},
            ("spikes", "heavy-entries", "fft", "planned-fft"),
        )
    for size in 200, 3000:
        name, draw = (
            f"{size} by {size} floats down to 1e-9",
            partial(vectors, "dense", "float64", (size, size)),
        )
        yield Cell(name, gpuconv.convolve, draw, {"threshold": 1e-9}, ("split-schoolbook", "planned-fft"))
    for size in 6000, 20_000, 100_000:
        paths = "tilts", "schoolbook", "overlap-save", "planned-fft"
        yield Cell(
            f"the tails of a bell of {size}", gpuconv.convolve, partial(bell, size), {"rtol": 1e-6}, paths
        )
    for count in 1000, 10_000:
        name, draw = f"a pattern among {count} events", partial(pattern_among_events, count)
        yield Cell(
            name, gpuconv.correlate, draw, {"threshold": 200}, ("heavy-entries", "direct", "sort-merge")
        )
    for count in 50, 1000:
        name, draw = f"one wide integer among {count}", partial(with_outliers, count)
        yield Cell(name, gpuconv.convolve, draw, {}, ("wide-outliers", "direct", "planned-fft"))


def _batches() -> Iterator[Cell]:
    shapes = [("dense", 2000, 16), ("dense", 200, 300), ("dense", 20, 5000), ("gappy", 200, 100)]
    shapes += [("scattered", 1000, 20), ("scattered", 10, 200), ("lattice", 20, 500)]
    for (support, rows, size), values in product(shapes, ("7 bits", "40 bits", "float64", "complex")):
        name, draw = (
            f"{rows} rows of {size}, {support}, {values}",
            partial(batches, support, values, rows, size),
        )
        yield Cell(name, gpuconv.convolve_batch, draw, {}, (*_ROW_PATHS, "stack", "row-by-row"))


def _chains() -> Iterator[Cell]:
    for (size, n), options in product(
        [(3, 100_000), (100, 300), (1000, 30), (1000, 1000)], ({}, {"rtol": 1e-3})
    ):
        name = f"{size} points to the {n}th" + ", with tails" * bool(options)
        yield Cell(name, gpuconv.power, partial(distribution, size, n), options, _CHAIN_PATHS)
    for size, n in product((3, 30), (60, 500)):
        name = f"{size} integers to the {n}th"
        yield Cell(name, gpuconv.power, lambda _, size=size, n=n: (range(1, size + 1), n), {}, _CHAIN_PATHS)
    for count in 1000, 30_000:
        yield Cell(f"{count} coins", gpuconv.convolve_all, partial(coins, count), {}, _CHAIN_PATHS)


def _others() -> Iterator[Cell]:
    for shape in (
        (2, 30, 100),
        (2, 3000, 10**5),
        (2, 300, 10**6),
        (200, 2, 2000),
        (20, 3, 10**6),
        (5, 10, 10**7),
    ):
        name = "{} sets of {} below {}".format(*shape)
        yield Cell(name, gpuconv.sumset, partial(sets, *shape), {}, ("bitset", "set-tree", "set-product"))
    for reach, bins in (100, 50), (10**5, 20), (10**4, 200):
        name, options = f"lags within {reach} in {bins} bins", {"bins": np.linspace(-reach, reach, bins + 1)}
        yield Cell(
            name, gpuconv.correlogram, partial(sets, 2, 50_000, 10**7), options, ("visit-pairs", "walk-edges")
        )
    for support, values in product(("dense", "scattered"), ("Fractions", "unrelated Fractions")):
        name, draw = f"100 by 100, {support}, {values}", partial(vectors, support, values, (100, 100))
        yield Cell(name, gpuconv.convolve, draw, {}, ("common-denominator", "fraction-pairs"))
    for ndim, reach in (3, 8), (8, 5), (40, 4):
        name, draw = f"{ndim} variables below {reach}", partial(polynomials, ndim, reach)
        yield Cell(name, gpuconv.convolve_nd, draw, {}, ("kronecker", "random-map", "modular-map"))
    for shapes, density in product(
        [((30, 30), (3, 3)), ((300, 300), (9, 9)), ((20, 20, 20),) * 2], (1, 0.01)
    ):
        name, draw = (
            f"arrays of {shapes[0]} and {shapes[1]}, {density:.0%} full",
            partial(arrays, shapes, density),
        )
        yield Cell(name, gpuconv.convolve_nd, draw, {}, ("dense-tiles", "listed-points"))


def cells() -> list[Cell]:
    return [cell for kind in (_products, _with_options, _batches, _chains, _others) for cell in kind()]
