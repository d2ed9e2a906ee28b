"""The order of gpuconv's work and its caller's.

A session leaves nothing queued. So whatever stream, thread or library comes next may read the
results, and overwrite or free the inputs, and no array need remember the stream that made it.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


def finish(work: Any) -> None:
    """Wait until a stream or an event is done. If it is done already, no synchronization is called."""
    if not work.done:
        work.synchronize()


@contextmanager
def finishing(stream: Any) -> Iterator[None]:
    """Wait for the stream on leaving a `with` block, even if that raises."""
    try:
        yield
    except BaseException:
        with suppress(RuntimeError):  # a broken device must not hide the error that says so
            finish(stream)
        raise
    finish(stream)


@contextmanager
def queueing_on(cupy: Any, stream: Any) -> Iterator[None]:
    """Make `stream` current within a `with` block, behind all that the current one has queued.

    A call that is resumed stays on its stream because CuPy's pool hands a freed block to the stream that
    allocated it, whichever other is still using it.
    """
    current = cupy.cuda.get_current_stream()
    if current.ptr == stream.ptr:
        yield
        return
    stream.wait_event(current.record())
    try:
        with stream:
            yield
    finally:
        current.use()  # leaving a `with` forgets a stream that was chosen by `use`
