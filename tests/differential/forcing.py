"""Forcing paths on small cases, which only large ones would take by their cost."""

from gpuconv.paths import PATHS

_FOR_THRESHOLDS = ("spikes", "heavy-entries")
_RANDOM_MAPS = {"random-map", "modular-map"}
_SHARE_OF_ANY = 0.3


def draw_forcing(rng, case):
    """Returns the names to force, and the number of parts for a split. No bound may depend on a price."""
    options, names = case.options, []
    if not options:
        return names, 1
    if "threshold" in options and case.family != "low_threshold" and rng.random() < 2 / 3:
        names += [rng.choice(_FOR_THRESHOLDS)]
    if options.get("method") in ("peel", "iterative", "median") and rng.random() < 1 / 4:
        names += ["shared-transform"]
    if rng.random() < _SHARE_OF_ANY:  # most of them serve other jobs, or decline
        is_transformed = options.get("method") == "fft"  # whose span a random map would make vast
        names += rng.sample(sorted(PATHS.by_name.keys() - (_RANDOM_MAPS if is_transformed else set())), 6)
    if case.family == "dense arrays" and rng.random() < 1 / 2:
        names += ["dense-tiles"]
    if case.function == "convolve_all" and rng.random() < 1 / 4:
        names += ["stretched-tree"]
    if case.kind == "tails" and rng.random() < 2 / 3:
        names += ["tilts", "tilted-chain"]
    return names, rng.choice([2, 3, 4, 8])
