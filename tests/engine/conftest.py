from dataclasses import replace

import pytest

from gpuconv.engine import product as engine


@pytest.fixture
def split(monkeypatch, planned):
    """split(n) makes every call run in n parts, as a lack of memory would on larger operands."""

    plan_of = engine.make_plan

    def into(count, by_range=None):
        def forced(*arguments):
            plan = plan_of(*arguments)
            ranges = plan.by_range if by_range is None else by_range
            return replace(plan, parts=count, tasks=count, by_range=ranges)

        monkeypatch.setattr(engine, "make_plan", forced)

    return into
