"""The context of a call: where its jobs run, and with what memory, randomness and progress bar.

execution/calls.py opens one for each call of a public function. Every path is handed it, and every part
of a job gets a copy that differs in its share of the chance of error and of the progress bar.
"""

import math
from functools import cached_property
from random import Random
from typing import Any, NamedTuple

from ..backends import Backend, backend_at
from ..numbers.operand import Operand
from ..ops.rows import moved_rows
from .machine import Machine
from .memory import Memory
from .progress import Observer
from .record import Record, Stage
from .request import Request, Result

_TRIFLE = 4 << 20  # without a limit, so many bytes are taken to be free on any backend


class Seed:
    """A seed whose generator is made on first use, as seeding alone takes longer than a small product."""

    def __init__(self, number: int | None) -> None:
        self._number = number

    @cached_property
    def generator(self) -> Random:
        """The random generator with this seed; for None, one that the system seeds."""
        return Random(self._number)


class Cluster(NamedTuple):
    """A Dask client, and the options for its workers."""

    client: Any
    backend: str  # or "auto"
    threads: int | None


class Context(NamedTuple):
    """Where work runs. What is asked of that work is in its job's `Request`."""

    backend: Backend
    machine: Machine
    memory: Memory
    record: Record
    seed: Seed
    failure_bits: float  # this share of the work may be wrong with probability 2^-failure_bits
    weight: float = 1.0  # this share of the work, on the progress bar
    progress: Observer | None = None
    device: int | None = None  # the GPU that the inputs are on, and that the result goes to
    cluster: Cluster | None = None  # with one, this context only plans, and `memory` is that of a worker

    @property
    def random(self) -> Random:
        """The generator of the call's random choices, which all its contexts share."""
        return self.seed.generator

    def for_request(self, request: Request) -> "Context":
        """Return the context with the request's chance of error and share of the progress bar."""
        return self._replace(failure_bits=request.failure_bits, weight=request.weight)

    def share(self, count: int) -> "Context":
        """Return the context for each of `count` parts, whose chances of error add up to this one's."""
        return self._replace(failure_bits=self.failure_bits + math.log2(count), weight=self.weight / count)

    def unseen(self) -> "Context":
        """Return the context for side work, which does not move the progress bar."""
        return self._replace(progress=None)

    def aside(self) -> "Context":
        """Return the context for work that may come to nothing: its own record, and half of the limit."""
        limit = self.memory.limit
        memory = self.memory if limit is None else Memory(self.backend, limit // 2 or 1)
        return self._replace(
            progress=None, memory=memory, record=Record(self.record.backend, self.record.method)
        )

    def budget(self, wanted: float) -> float:
        """Return as much of `wanted` as may serve as working memory."""
        if wanted <= _TRIFLE and self.memory.limit is None:
            return wanted
        return self.memory.budget(wanted)

    def advance(self, share: float) -> None:
        """Note that a share of this context's work is done."""
        if self.progress:
            self.progress.advance(share * self.weight)

    def stage(self, name: str) -> Stage:
        """Return a context manager that times a stage of the report. Stages do not nest."""
        if self.progress:
            self.progress.advance(0)  # keeps the bar's clock going, and lets a cancelled task stop
        self.memory.trim_near_limit()
        return Stage(self.record, name)

    def result_backend(self, request: Request) -> Backend:
        """Return the backend on which a result is put together, which is normally the one that does the
        work.

        If a GPU works on host inputs it is the host, so that the result need not fit on the GPU. A step of
        a chain stays on the GPU all the same.
        """
        leaves_gpu = self.backend.device is not None and self.device is None and not request.is_step
        return backend_at(None) if leaves_gpu else self.backend

    def handed_over(self, result: Result, request: Request) -> Result:
        """Return a result that was computed on the backend, moved to its `result_backend`."""
        if self.backend.device is None:
            return result
        return result._replace(rows=moved_rows(result.rows, self.backend, self.result_backend(request)))

    def local(self, operand: Operand) -> Operand:
        """Return the operand on this context's backend."""
        if operand.device == self.backend.device:
            return operand
        source = backend_at(operand.device)
        with source.session():
            rows = moved_rows(operand.rows, source, self.backend)
        return operand._replace(rows=rows, device=self.backend.device)

    def close(self, is_finished: bool) -> None:
        """End the call's progress bar, which is filled only if the call finished."""
        if self.progress:
            self.progress.close(is_finished)
