"""Opening the `Context` of a call on the backend that suits it, and closing it.

The public functions and lowering/ hand their work to `run_in_context`. The work then dispatches its jobs in
that context.
"""

from collections.abc import Callable
from typing import TypeVar

from ..backends import backend_at, make_backend
from ..dispatch.context import Cluster, Context, Seed
from ..dispatch.machine import Machine
from ..dispatch.memory import Memory
from ..dispatch.progress import Progress
from ..dispatch.record import Record, log
from .cluster import survey_cluster
from .settings import Settings

T = TypeVar("T")


def open_context(settings: Settings, device: int | None = None, is_small: bool = True) -> Context:
    """Choose the backend, and return a new context for a call whose inputs are on `device` (None: the host).

    If the work `is_small`, "auto" keeps host inputs off the GPU, where they would only wait. With a Dask
    client the context is on the host, and has the prices and the memory of the cluster's workers.
    """
    if settings.client is None:
        backend = make_backend(settings.backend, settings.workers, device, settings.memory_limit, is_small)
        machine = Machine(settings.table, backend.name)
        cluster = room = None
    else:  # the named backend is then the workers', and here the work is only planned
        backend = backend_at(None)
        cluster = Cluster(settings.client, settings.backend, settings.workers)
        machine, room = survey_cluster(cluster, settings.table)
    method = settings.request.method
    record = Record(machine.backend, "direct" if method == "auto" else method, settings.table.reported)
    record.paths.update(settings.outer_paths)
    return Context(
        backend,
        machine,
        Memory(backend, settings.memory_limit, room),
        record,
        Seed(settings.seed),
        settings.request.failure_bits,
        progress=Progress() if settings.progress else None,
        device=device,
        cluster=cluster,
    )


def context_for_a_choice(settings: Settings) -> Context:
    """Return a context in which to choose among paths that each open a call of their own.

    It is on the host whatever backend the settings name, and has no progress bar and no cluster.
    """
    return open_context(settings._replace(backend=backend_at(None).name, progress=False, client=None))


def run_in_context(
    settings: Settings,
    device: int | None,
    is_small: bool,
    work: Callable[[Context], T],
    keeps_open: bool = False,
) -> T:
    """Open a context as `open_context` does, run `work` in it, close it, and return the work's result.

    If "auto" chose a GPU for host inputs and it runs out of memory, the work is run again on the host. With
    `keeps_open`, a context whose work succeeds is left for the caller to close, as a stream of pieces needs.
    """
    context = open_context(settings, device, is_small)
    is_finished = False
    try:
        with context.backend.session():
            result = work(context)
        is_finished = True
        return result
    except MemoryError as error:
        if settings.backend != "auto" or device is not None or context.backend.device is None:
            raise
        log.info("falling back to the host: %s", error)
    finally:
        if not (is_finished and keeps_open):
            context.close(is_finished)
    return run_in_context(settings, device, is_small=True, work=work, keeps_open=keeps_open)  # so on the host
