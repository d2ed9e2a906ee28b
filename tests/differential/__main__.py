"""Run seeded random calls against exact arithmetic. Case i has the seed S + i, whatever the jobs."""

import argparse
import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from gpuconv import RecoveryError

from .draw import draw_case, validated_result
from .validate import OutsideBound, WrongResult

_FAILURES = {
    WrongResult: "wrong results",
    OutsideBound: "floats outside their bound",
    RecoveryError: "RecoveryErrors",
}
_OTHER_FAILURES = "other exceptions"
_OPTIONS = ("mode", "window", "modulus", "threshold", "atol", "rtol", "k", "memory_limit", "client")
_CASES_PER_TASK = 100


def run_seeds(seeds):
    """Counts by (heading, name), and a line for each failure."""
    warnings.simplefilter("error", RuntimeWarning)
    counts, failures = Counter(), []
    for seed in seeds:
        case = draw_case(seed)
        options = case.options
        counts.update(
            [
                ("method", options.get("method", "auto")),
                ("backend", options.get("backend", "auto")),
                ("type", case.kind),
            ]
        )
        counts.update([("function", case.function), ("support", case.family)])
        counts.update(("option", name) for name in _OPTIONS if name in options)
        counts["option", "pieces"] += case.is_in_pieces
        counts["option", "several tolerances"] += (
            len(options.keys() & {"window", "threshold", "atol", "rtol"}) > 1
        )
        try:
            result = validated_result(case)
        except Exception as error:
            counts["failed", _FAILURES.get(type(error), _OTHER_FAILURES)] += 1
            failures.append(f"FAILED seed {seed}: {type(error).__name__}: {error}\n    {case}")
            continue
        if result is None:
            counts["path", "refused a tolerance"] += 1
            continue
        if (report := getattr(result, "report", None)) is None:
            continue
        counts["levels", report.levels] += 1
        counts["retries", "all"] += report.retries
        counts.update(("path", name) for name in report.path)
        counts["terms", f"< 1e{len(str(len(result.values)))}"] += 1
    return counts, failures


def summarise(counts):
    for heading in ("method", "backend", "type", "function", "support", "option", "path", "terms"):
        named = sorted((name, count) for (of, name), count in counts.items() if of == heading)
        print(f"{heading:<9}", ", ".join(f"{name}: {count}" for name, count in named))
    levels = {name: count for (of, name), count in counts.items() if of == "levels"}
    print(f"cases with several levels: {sum(count for level, count in levels.items() if level > 1)}")
    print(f"most levels, over all parts and products of a call: {max(levels, default=0)}")
    print(f"retries: {counts['retries', 'all']}")
    for name in (*_FAILURES.values(), _OTHER_FAILURES):
        print(f"{name}: {counts['failed', name]}")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.differential", description=__doc__)
    parser.add_argument("--cases", type=int, required=True)
    parser.add_argument("--seed", type=int, default=0, help="of the first case")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    arguments = parser.parse_args()
    if min(arguments.cases, arguments.jobs) < 1 or arguments.seed < 0:
        parser.error("--cases and --jobs must be positive, and --seed not negative")
    seeds = range(arguments.seed, arguments.seed + arguments.cases)
    tasks = [seeds[first : first + _CASES_PER_TASK] for first in range(0, len(seeds), _CASES_PER_TASK)]
    start, totals, failed = time.perf_counter(), Counter(), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for counts, failures in pool.map(run_seeds, tasks):
            totals += counts
            failed += len(failures)
            for failure in failures:
                print(failure, flush=True)
    print(f"{len(seeds)} cases from seed {seeds[0]} in {time.perf_counter() - start:.0f} s")
    summarise(totals)
    if failed:
        print("Repeat a failing case with --cases 1 --seed SEED")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
