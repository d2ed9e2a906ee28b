"""One call of a public function: the backend that it runs on, and what it has done so far."""

import random
from dataclasses import replace

from ..backends import Backend, backend_at
from ..backends.control_groups import Room
from ..ops.rows import moved_rows
from ..ops.run import Memory, Progress, Record, Run
from .machine import Crew, Machine
from .request import Batch, Products, Request
from .settings import Settings

_TRIFLE = 4 << 20  # without a limit, so many bytes are taken to be free on any backend


class Call:
    """Its settings never change. What differs between the steps of a chain is in each one's `Request`."""

    __slots__ = ("_bar", "_room", "_run", "backend", "crew", "device", "machine", "record", "settings")

    def __init__(
        self, settings: Settings, backend: Backend, device: int | None = None,
        cluster: tuple[Crew, Room] | None = None, run: Run | None = None,
    ) -> None:  # fmt: skip
        self.settings, self.backend, self.device, self._run = settings, backend, device, run
        self.crew, self._room = cluster and cluster[0], cluster and cluster[1]
        method = "direct" if settings.method == "auto" else settings.method
        self.machine = Machine(settings.table, self.crew.backend if self.crew else backend.name, self.crew)
        self.record = run.record if run else Record(self.machine.backend, method, settings.table.reported)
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

    def budget(self, wanted: float) -> float:
        """Return as much of `wanted` as may serve as working memory."""
        if wanted <= _TRIFLE and self.settings.memory_limit is None:
            return wanted
        return self.run.memory.budget(wanted)

    def aside(self) -> "Call":
        """Return a call for work that may come to nothing, as `Run.aside` describes it."""
        run = self.run.aside()
        settings = self.settings._replace(progress=False, memory_limit=run.memory.limit)
        cluster = (self.crew, self._room) if self.crew and self._room else None
        return Call(settings, self.backend, self.device, cluster, run)

    def run_for(self, request: Request) -> Run:
        return replace(self.run, security=request.security, weight=request.weight)

    def holder(self, request: Request) -> Backend:
        """Where products are put together. Those of host inputs need not all fit on a GPU."""
        leaves_gpu = self.backend.device is not None and self.device is None and not request.is_step
        return backend_at(None) if leaves_gpu else self.backend

    def handed_over(self, products: Products, request: Request) -> Products:
        """Return products that are on the backend, with the holder."""
        if self.backend.device is None:
            return products
        return products._replace(rows=moved_rows(products.rows, self.backend, self.holder(request)))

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
