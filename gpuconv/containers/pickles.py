"""The part of a pickle's state that all containers share: terms, their type, and the report.

Each container's `__getstate__` and `__setstate__` add the rest. docs/api.md describes the formats.
"""

from collections.abc import Collection
from dataclasses import asdict
from fractions import Fraction
from typing import Any

import numpy as np

from ..inputs.arrays import read_values
from ..numbers.operand import INT64
from ..numbers.rationals import look_up, tabulate
from ..ops.limbs import to_python_ints
from ..ops.terms import Terms
from ..report import Report
from .algebra import Stored


def state_of(stored: Stored, report: Report | None) -> dict[str, Any]:
    """Return the entries of a pickle's state that hold these terms, which are on the host, and the report."""
    indices, rows = stored.terms
    state: dict[str, Any] = {"indices": indices, "rows": rows, "dtype": stored.dtype.char, "report": None}
    if report:
        # The path has a key of its own: a reader that knows no path ignores an unknown key of the state,
        # but would fail on one of the report.
        attributes = asdict(report)
        state["path"] = attributes.pop("path")
        state["report"] = attributes
    if stored.fractions is not None:
        fractions = look_up(stored.fractions, rows)
        state["rows"] = read_values("numerators", [x.numerator for x in fractions]).rows
        state["denominators"] = read_values("denominators", [x.denominator for x in fractions]).rows
    return state


def from_state(
    class_name: str, state: dict[str, Any], formats: Collection[int]
) -> tuple[Stored, Report | None]:
    """Return the host terms and the report, or None, that a pickle's state holds. This inverts `state_of`.

    Raise `ValueError`, naming the class, if the state's format is not among the known `formats`.
    """
    if state["format"] not in formats:
        raise ValueError(
            f"this {class_name} was stored in format {state['format']}; upgrade gpuconv to read it"
        )
    dtype = np.dtype(state["dtype"])
    is_float = dtype.kind in "fc"
    rows = np.require(state["rows"], np.float64 if is_float else np.uint64, ["C", "A"])
    fractions = None
    if "denominators" in state:
        numerators, denominators = to_python_ints(rows), to_python_ints(state["denominators"])
        rows, fractions = tabulate(list(map(Fraction, numerators, denominators)))
    terms = Terms(np.require(state["indices"], np.int64, ["C", "A"]), rows)
    report = Report(**state["report"], path=tuple(state.get("path", ()))) if state["report"] else None
    return Stored(terms, dtype if is_float else INT64, None, fractions), report
