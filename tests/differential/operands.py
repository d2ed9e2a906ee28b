"""Random supports and values, with the structure and the extremes that break things."""

import math

import numpy as np

PRIMORIAL = 2 * 3 * 5 * 7 * 11 * 13 * 17 * 19 * 23
COMPACT = ("dense", "gappy", "progression", "grid")  # a dense FFT can take these
SPREAD = ("lattice", "clusters", "two strides", "scattered", "geometric")
INTEGERS = ("bits", "small", "signs", "30-bit", "int64", "uint64", "wide", "uneven")
FLOATS = (
    "positive",
    "normal",
    "whole",
    "tails",
    "noisy",
    "floor",
    "extreme",
    "subnormal",
    "float32",
    "complex",
    "mixed",
)


def supports(rng, family, sizes, reach, is_at_limit=False):
    """Lists of about so many distinct indices: from 0 up to `reach`, or at the limit out to ±`reach`."""
    most = max(sizes)
    stride = min(rng.choice([2, 3, 1024, PRIMORIAL, 2**40, rng.getrandbits(45) + 1]), reach // (4 * most))
    axes = rng.choice([2, 2, 3])
    side = math.ceil((1.4 * most) ** (1 / axes)) + 1
    if family == "grid":
        steps = [(2 * side) ** axis for axis in range(axes)]
    else:
        steps = [1] + [rng.choice([PRIMORIAL * rng.randint(1, 999), rng.getrandbits(50)]) for _ in range(2)]
        steps = [step % (reach // (4 * side)) + 1 for step in steps[:axes]]

    def support(size):
        match family:
            case "dense":
                return range(size)
            case "gappy":
                return rng.sample(range(5 * size), size)
            case "progression":
                return [stride * i for i in rng.sample(range(size + size // 4), size)]
            case "grid" | "lattice":
                cells = rng.sample(range(side**axes), size)
                return [sum(cell // side**axis % side * s for axis, s in enumerate(steps)) for cell in cells]
            case "clusters":
                starts = [rng.randrange(reach - 2 * size) for _ in range(rng.randint(1, 3))]
                return [rng.choice(starts) + i for i in range(size)]
            case "two strides":
                return [i * (stride + i % 2) for i in range(size)]
            case "scattered":
                span = rng.choice([min(10**6, reach), reach])
                return [rng.randrange(span) for _ in range(size)]
            case "geometric":
                return [reach >> rng.randrange(62) for _ in range(size)]

    def at_limit(indices):
        return [rng.choice([index, -index, reach - index, index - reach]) for index in indices]

    return [sorted(set(at_limit(support(size)) if is_at_limit else support(size))) for size in sizes]


def values(rng, kind, count, largest_exponent):
    """An array. Magnitudes of floats stay below about 2^largest_exponent."""
    generator = np.random.default_rng(rng.getrandbits(64))
    signs = generator.choice([-1, 1], count) if rng.random() < 0.5 else np.ones(count, int)
    match kind:
        case "bits":
            return np.ones(count, bool)
        case "small":
            return (
                generator.integers(-100, 101, count, np.int8)
                if signs[0] < 0
                else generator.integers(1, 9, count)
            )
        case "signs":  # alternating against constant signs cancels nearly everything
            return rng.choice([signs, (-1) ** np.arange(count)])
        case "30-bit":
            return generator.integers(2**29, 2**30, count) * signs
        case "int64":
            edges = np.array([-(2**63), 2**63 - 1, 2**53 + 1, -1, 2**31, 3037000500, -(2**32)])
            return rng.choice([generator.choice(edges, count), generator.integers(-(2**63), 2**63, count)])
        case "uint64":
            return np.uint64(2**64 - 1) - generator.integers(0, rng.choice([2, 2**64]), count, np.uint64)
        case "wide":
            bits = rng.choice([63, 64, 65, 127, 128, 129, 200, 520 if count < 40 else 90])
            numbers = [rng.choice([rng.getrandbits(bits), 2**bits, 2**bits - 1]) for _ in range(count)]
            return np.array(numbers, object) * signs.astype(object)
        case "uneven":
            numbers = [rng.getrandbits(rng.choice([2, 2, 2, 40, 150])) for _ in range(count)]
            return np.array(numbers, object) * signs.astype(object)
        case "positive":
            return rng.choice([generator.random(count), np.full(count, 0.1)])
        case "normal":
            return generator.standard_normal(count)
        case "whole":
            return rng.choice([signs, (-1) ** np.arange(count)]) * rng.choice([1.0, 0.1, 1 / 3])
        case "tails":
            return 10.0 ** -generator.uniform(0, 60 if count < 200 else 15, count)
        case "noisy":
            return np.where(
                generator.random(count) < 0.2, 1 + generator.random(count), 1e-13 * generator.random(count)
            )
        case "floor":
            floor = rng.choice([np.ones(count), generator.random(count), generator.standard_normal(count)])
            spikes = (
                rng.choice([np.ones(count), 10 ** generator.uniform(-1, rng.choice([1, 5]), count)]) * signs
            )
            numbers = np.where(generator.random(count) < 4 / count, spikes, floor / 10 ** rng.uniform(1, 11))
            turned = numbers * np.exp(1j * generator.uniform(0, 7, count))
            return rng.choice([numbers, numbers, numbers.astype(np.float32), turned])
        case "extreme":
            top = rng.choice([largest_exponent, -largest_exponent, 0, -530, -1040])
            exponents = top - generator.integers(0, rng.choice([1, 30, 120]), count)
            return np.ldexp(1 + generator.random(count), exponents) * signs
        case "subnormal":  # a stretch or a part of them, among ordinary numbers
            numbers, tiny = generator.random(count) * signs, 1e-320 * generator.random(count)
            return rng.choice(
                [np.where(np.arange(count) < count // 3, 1e6 * numbers, tiny), numbers + 1j * tiny]
            )
        case "float32":
            return (generator.random(count) * signs).astype(np.float32)
        case "complex":
            numbers = generator.standard_normal(count) + 1j * generator.standard_normal(count)
            units = 1j ** generator.integers(0, 4, count)
            return rng.choice([numbers, numbers.astype(np.complex64), units])
    raise ValueError(kind)
