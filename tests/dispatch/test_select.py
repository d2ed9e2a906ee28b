"""The chooser, on paths that are made up."""

from dataclasses import dataclass

import numpy as np
import pytest

from gpuconv.dispatch.machine import PathTable
from gpuconv.dispatch.path import (
    AS_ASKED,
    Declined,
    ErrorBound,
    Estimate,
    GaveUp,
    Job,
    Part,
    Path,
    RowsJob,
    RowsPath,
)
from gpuconv.dispatch.select import dispatch, select
from gpuconv.dispatch.select_by_row import dispatch_by_row
from gpuconv.execution.calls import open_context
from gpuconv.execution.settings import Settings

LIMIT = 1000


@dataclass(frozen=True, kw_only=True)
class Toy(Job):
    tolerance = ErrorBound(1e-9, 1e-9)


def path(name, *times, memory=0, error=AS_ASKED, run=None, setup=None, asked=None):
    """Each of its estimates refines the one before. A string declines."""

    def estimate(stage):
        (asked if asked is not None else []).append((name, stage))
        if isinstance(times[stage], str):
            return Declined(times[stage])
        refine = (lambda: estimate(stage + 1)) if stage + 1 < len(times) else None
        return Estimate({"nanosecond": times[stage]}, memory, error, refine=refine)

    members = {"name": name, "job_types": (Toy,), "setup": setup, "estimate": lambda *_: estimate(0)}
    return type(
        "Made", (Path,), members | {"run": lambda _, job, chosen, context: run(chosen) if run else name}
    )()


def context(table):
    return open_context(Settings(table, backend="cpu", memory_limit=LIMIT))


def winner(*paths, forced=()):
    return dispatch(Toy(), context(PathTable(paths, forced)))


def test_the_cheapest_that_keeps_the_tolerance_and_the_limit_wins():
    rough, large = path("rough", 1, error=ErrorBound(1e-3, 0)), path("large", 2, memory=LIMIT + 1)
    assert (
        winner(path("slow", 9), rough, large, path("unable", "no"), path("fair", 5, memory=LIMIT)) == "fair"
    )


def test_only_a_path_in_the_lead_is_refined():
    asked = []
    paths = path("a", 1, 8, 9, asked=asked), path("b", 5, 6, asked=asked), path("c", 7, 7, asked=asked)
    assert winner(*paths, path("d", 0, setup="plan_call", asked=asked)) == "b"
    assert sorted(asked) == [("a", 0), ("a", 1), ("b", 0), ("b", 1), ("c", 0)]


def test_a_forced_path_wins_unless_it_declines():
    assert winner(path("quick", 1), path("slow", 9), forced=["slow"]) == "slow"
    assert winner(path("quick", 1), path("slow", 9, "no"), forced=["slow"]) == "quick"


def test_a_guess_knows_what_it_may_spend_and_takes_others_with_it():
    def guess(chosen):
        assert chosen.affords(19) and not chosen.affords(21)
        raise GaveUp("wrong", also={"twin"})

    assert winner(path("guess", 1, run=guess), path("twin", 2, 20), path("sure", 30)) == "sure"


def test_a_refusal_quotes_the_reasons_and_the_least_memory():
    paths = path("a", "it is odd"), path("b", 1, memory=5000), path("c", 2, memory=3000)
    refusal = select(Toy(), context(PathTable(paths)))
    assert "a declines: it is odd" in refusal.reason and refusal.least_memory == 3000
    with pytest.raises(MemoryError, match="would do is memory_limit=3000"):
        winner(*paths)


@dataclass(frozen=True, kw_only=True)
class ToyRows(RowsJob):
    def pick(self, numbers, parts):
        return ToyRows(names=self.names[numbers], ruled_out=self.ruled_out)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_each_row_takes_its_own_path_if_that_repays_a_launch_and_another_if_it_gives_up(unit):
    class Rising(RowsPath):
        name, job_types = "rising", (ToyRows,)

        def estimate(self, job, context):
            return Estimate({"nanosecond": unit * job.names}, memory=(job.names == 1) * (LIMIT + 1.0))

        def run_rows(self, job, context):
            yield Part(job.names[job.names != 2], self.name)
            raise GaveUp("row 2 is odd")

    class Level(Rising):
        name = "level"

        def estimate(self, job, context):
            return Estimate({"nanosecond": unit * 3.5})

        def run_rows(self, job, context):
            yield Part(job.names, self.name)

    parts = dispatch_by_row(ToyRows(names=np.arange(6)), context(PathTable([Rising(), Level()])))
    found = sorted((row, name) for rows, name in parts for row in rows.tolist())
    cheapest = "rising" if unit > 1 else "level"
    assert found == list(enumerate([cheapest, "level", "level", cheapest, "level", "level"]))


def test_a_count_of_days_is_refused_and_a_guess_is_not():
    counted, guessed = path("counted", 1e18), path("guessed", 2e18)
    type(counted).is_counted = True
    assert winner(counted, guessed) == "guessed"
    with pytest.raises(MemoryError, match=r"counted declines: it would take about [\d,.]+ days"):
        winner(counted)
