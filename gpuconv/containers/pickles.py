"""What the pickles of all containers hold. docs/api.md describes the formats."""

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
    """Of terms on the host."""
    (indices, rows), dtype, _, fractions = stored
    state: dict[str, Any] = {"indices": indices, "rows": rows, "dtype": dtype.char, "report": None}
    if report:  # a reader that knows no path passes over a key of the state, but not one of the report
        attributes = asdict(report)
        state |= {"path": attributes.pop("path"), "report": attributes}
    if fractions is not None:
        numbers = look_up(fractions, rows)
        state["rows"] = read_values("numerators", [x.numerator for x in numbers]).rows
        state["denominators"] = read_values("denominators", [x.denominator for x in numbers]).rows
    return state


def from_state(kind: str, state: dict[str, Any], formats: Collection[int]) -> tuple[Stored, Report | None]:
    if state["format"] not in formats:
        raise ValueError(f"this {kind} was stored in format {state['format']}; upgrade gpuconv to read it")
    dtype, fractions = np.dtype(state["dtype"]), None
    rows = np.require(state["rows"], np.float64 if dtype.kind in "fc" else np.uint64, ["C", "A"])
    if "denominators" in state:
        parts = to_python_ints(rows), to_python_ints(state["denominators"])
        rows, fractions = tabulate(list(map(Fraction, *parts)))
    terms = Terms(np.require(state["indices"], np.int64, ["C", "A"]), rows)
    stored = Stored(terms, dtype if dtype.kind in "fc" else INT64, None, fractions)
    return stored, state["report"] and Report(**state["report"], path=tuple(state.get("path", ())))
