"""Opening a call on the backend that suits it, and closing it."""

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
    """Return the context for inputs on this GPU or on the host. Small ones would only wait for a GPU."""
    if settings.client is None:
        backend = make_backend(settings.backend, settings.workers, device, settings.memory_limit, is_small)
        machine, cluster, room = Machine(settings.table, backend.name), None, None
    else:  # the named backend is then the workers', and here the work is only planned
        backend, cluster = backend_at(None), Cluster(settings.client, settings.backend, settings.workers)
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
    """Return a context on the host in which to choose among paths that each open a call of their own."""
    return open_context(settings._replace(backend=backend_at(None).name, progress=False, client=None))


def perform(
    settings: Settings,
    device: int | None,
    is_small: bool,
    work: Callable[[Context], T],
    keeps_open: bool = False,
) -> T:
    """Does the work in a call of its own. If a GPU that "auto" chose is too full for it, the CPU serves."""
    context, is_finished = open_context(settings, device, is_small), False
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
    return perform(settings, device, True, work, keeps_open)
