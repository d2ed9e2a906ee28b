"""Times gpuconv beside its peers, checks every result, and writes JSON, tables and plots."""

import argparse
import json
import sys
from functools import partial
from pathlib import Path

from tqdm import tqdm

from . import (
    batch_jobs,
    dense_jobs,
    event_jobs,
    gpu,
    large_jobs,
    nd_jobs,
    noise_jobs,
    options,
    paper,
    peers,
    plots,
    scaling,
    shapes,
    sizes,
    sweep,
)
from .timing import Row, machine

JOBS = {
    "large": large_jobs.JOBS,
    "floats": dense_jobs.FLOAT_JOBS,
    "integers": dense_jobs.INTEGER_JOBS,
    "many": batch_jobs.JOBS,
    "events": event_jobs.JOBS,
    "polynomials": nd_jobs.JOBS,
    "noise": noise_jobs.JOBS,
}
SECTIONS = {
    **{name: partial(peers.beside_peers, workloads) for name, workloads in JOBS.items()},
    "sizes": sizes.by_size,
    "sweep": noise_jobs.sweep,
    "paper": paper.hashing_methods,
    "batching": paper.batching,
    "span": scaling.by_span,
    "output": scaling.by_output,
    "memory": scaling.memory,
    "small": scaling.small_calls,
    "planner": shapes.planner,
    "options": options.cost_of_options,
    "paths": sweep.by_path,
    "gpu": gpu.on_gpu,
}


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}" if value < 100 or value > 1e6 else f"{value:,.0f}"
    return f"{value:,}" if isinstance(value, int) else str(value or "")


def _table(name: str, rows: list[Row]) -> str:
    if not rows:
        return f"## {name}\n\nNot run: this machine has no usable GPU.\n"
    columns = [column for column, value in rows[0].items() if not isinstance(value, dict)]
    lines = [columns, ["---"] * len(columns), *([_cell(row[column]) for column in columns] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return f"## {name}\n\n" + "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="small inputs, to check results; times mean nothing"
    )
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), help="sections to run")
    parser.add_argument("--seed", type=int, default=0, help="of the inputs")
    parser.add_argument("--output", type=Path, default=Path("bench/results"), help="folder to write to")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    results = {
        "machine": [machine() | {"sizes": "quick" if arguments.quick else "full", "seed": arguments.seed}]
    }
    print(_table("machine", results["machine"]))
    for name in arguments.only:
        rows = SECTIONS[name](arguments.quick, arguments.seed)
        results[name] = list(tqdm(rows, name, unit=" rows", leave=False, file=sys.stderr))
        print(_table(name, results[name]), flush=True)
    (arguments.output / "results.json").write_text(json.dumps(results, indent=1))
    (arguments.output / "results.md").write_text("\n".join(_table(*section) for section in results.items()))
    plots.draw_all(results, arguments.output)
    print(f"Every result agrees with its reference. Tables and plots are in {arguments.output}")


if __name__ == "__main__":
    main()
