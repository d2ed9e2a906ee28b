"""Prices under which a small product with a threshold takes the roads that only large ones repay."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from gpuconv.engine import heavy
from gpuconv.engine.planner.costs import FLOOR_RATES, FloorRates


@contextmanager
def eager_thresholds():
    """No bound may depend on a price, or on the size of a table."""
    with ExitStack() as stack:
        for change in (
            patch("gpuconv.engine.planner.costs.ROW_RATES", {}),
            patch.dict(FLOOR_RATES, dict.fromkeys(FLOOR_RATES, FloorRates(-1e9, 0, 0, 0, 0))),
            patch.object(heavy, "table_nanoseconds", lambda *_: 0),
            patch.object(heavy, "buckets_for", lambda *_: 300),
        ):
            stack.enter_context(change)
        yield
