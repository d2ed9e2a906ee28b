"""One call of a public function: the backend that it runs on, and what it has done so far."""

import random
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from ..backends import Backend, backend_at, make_backend
from ..backends.control_groups import Room
from ..primitives.rows import moved_rows
from ..primitives.run import Memory, Progress, Record, Run, log
from .cluster import survey_cluster
from .planner.plan import Crew
from .request import Batch, Request
from .settings import Settings

T = TypeVar("T")


class Call:
    """Its settings never change. What differs between the steps of a chain is in each one's `Request`."""

    __slots__ = ("_bar", "_room", "_run", "backend", "crew", "device", "record", "settings")

    def __init__(
        self, settings: Settings, backend: Backend, device: int | None = None,
        cluster: tuple[Crew, Room] | None = None, run: Run | None = None,
    ) -> None:  # fmt: skip
        self.settings, self.backend, self.device, self._run = settings, backend, device, run
        self.crew, self._room = cluster and cluster[0], cluster and cluster[1]
        method = "direct" if settings.method == "auto" else settings.method
        self.record = run.record if run else Record(self.crew.backend if self.crew else backend.name, method)
        self.record.paths.update(settings.outer_paths)
        self._bar = Progress() if settings.progress else None

    @property
    def run(self) -> Run:
        """Made on first use, as seeding alone takes longer than a small product."""
        if self._run is None:
            settings, advance = self.settings, self._bar.advance if self._bar else None
            memory = Memory(self.backend, settings.memory_limit, self._room)
            self._run = Run(
                self.backend, random.Random(settings.seed), memory, self.record, settings.security, advance
            )
        return self._run

    def run_for(self, request: Request) -> Run:
        return replace(self.run, security=request.security, weight=request.weight)

    def holder(self, request: Request) -> Backend:
        """Where products are put together. Those of host inputs need not all fit on a GPU."""
        leaves_gpu = self.backend.device is not None and self.device is None and not request.is_step
        return backend_at(None) if leaves_gpu else self.backend

    def local(self, batch: Batch) -> Batch:
        """The batch on this call's backend."""
        if batch.device == self.backend.device:
            return batch
        source = backend_at(batch.device)
        with source.session():
            return batch._replace(
                rows=moved_rows(batch.rows, source, self.backend), device=self.backend.device
            )

    def close(self, is_finished: bool) -> None:
        if self._bar:
            self._bar.close(is_finished)


def _open_call(settings: Settings, device: int | None, is_small: bool) -> Call:
    """For inputs on the given GPU, or on the host. Small ones on the host would only wait for a GPU."""
    if settings.client is not None:  # the backend is then the workers', and here the work is only planned
        return Call(settings, backend_at(None), device, survey_cluster(settings.client, settings.backend))
    backend = make_backend(settings.backend, settings.workers, device, settings.memory_limit, is_small)
    return Call(settings, backend, device)


def perform(
    settings: Settings,
    device: int | None,
    is_small: bool,
    work: Callable[[Call], T],
    keeps_open: bool = False,
) -> T:
    """Does the work in a call of its own. If a GPU that "auto" chose is too full for it, the CPU serves."""
    call, is_finished = _open_call(settings, device, is_small), False
    try:
        with call.backend.session():
            result = work(call)
        is_finished = True
        return result
    except MemoryError as error:
        if settings.backend != "auto" or device is not None or call.backend.device is None:
            raise
        log.info("falling back to the host: %s", error)
    finally:
        if not (is_finished and keeps_open):
            call.close(is_finished)
    return perform(settings, device, True, work, keeps_open)
