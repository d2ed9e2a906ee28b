"""Fits the cost model's constants for a backend, and prints them for gpuconv/engine/planner/costs.py."""

import argparse
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import nnls
from tqdm import tqdm

from gpuconv import convolve
from gpuconv.backends import BACKENDS, best_backend
from gpuconv.engine.planner.costs import ROW_RATES
from gpuconv.engine.planner.model import demand

from .internals import planned
from .shapes import methods_to_try, shapes
from .timing import timed

_SEED = 1000  # not the benchmark's


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench.calibrate", description=__doc__)
    parser.add_argument("--backend", choices=BACKENDS, default=best_backend())
    parser.add_argument("--longest", type=float, default=2.0, help="skip runs foreseen to take more seconds")
    arguments = parser.parse_args()
    ROW_RATES.clear()  # so that every product has a plan
    samples: dict[str, list[tuple[dict[str, float], float]]] = defaultdict(list)
    for _, (a, b) in tqdm(shapes(_SEED), unit=" shapes"):
        terms = convolve(a, b).nnz
        for method in methods_to_try(a, b, terms):
            run, job, plan = planned(a, b, method, arguments.backend)
            if plan.nanoseconds > arguments.longest * 1e9:
                continue
            shape = replace(plan.shape, terms=terms, terms_in_window=terms)
            work = demand(method, shape, job.arithmetic.widths(method), run.backend).work
            times = []
            for _ in range(3):  # results come to the host, so a GPU has finished
                seconds, result = timed(partial(convolve, a, b, method=method, backend=arguments.backend))
                assert result.report is not None
                times.append(seconds - result.report.times["plan"])
                del result
            samples[method].append((work, float(np.median(times)) * 1e9))
    print(f'"{arguments.backend}": {{')
    for method, rows in samples.items():
        units = list(dict.fromkeys(unit for work, _ in rows for unit in work))
        # Dividing each row by its time minimises the relative error.
        matrix = np.array([[work.get(unit, 0) / nanoseconds for unit in units] for work, nanoseconds in rows])
        scales = np.maximum(matrix.max(axis=0), 1e-300)
        rates = nnls(matrix / scales, np.ones(len(rows)))[0] / scales
        fitted = ", ".join(f'"{unit}": {rate:.3g}' for unit, rate in zip(units, rates, strict=True))
        low, high = np.quantile(matrix @ rates, [0, 1])
        print(f'    "{method}": {{{fitted}}},  # foresees {low:.2f} to {high:.2f} of the time')
    print("},")


if __name__ == "__main__":
    main()
