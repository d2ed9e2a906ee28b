"""Opening a call on the backend that suits it, and closing it."""

from collections.abc import Callable
from typing import TypeVar

from ..backends import backend_at, make_backend
from ..dispatch.call import Call
from ..dispatch.settings import Settings
from ..ops.run import log
from .cluster import survey_cluster

T = TypeVar("T")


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
