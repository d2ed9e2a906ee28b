"""Where an exchange waits on one machine: in host memory, or in a file that has no name."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Protocol

import numpy as np
from numpy.typing import NDArray

from ...backends.host_memory import free_host_memory
from ...dispatch.context import Context
from ...dispatch.record import log
from ...errors import in_bytes

Words = NDArray[np.uint64]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Store(Protocol):
    """Words by position. Arrays are contiguous."""

    def write(self, position: int, words: Words) -> None: ...

    def read(self, position: int, count: int) -> Words:
        """The caller may change them only if it then writes that stretch anew."""


class _InMemory:
    def __init__(self, count: int) -> None:
        self._words = np.empty(count, np.uint64)

    def write(self, position: int, words: Words) -> None:
        self._words[position : position + words.size] = words.reshape(-1)

    def read(self, position: int, count: int) -> Words:
        return self._words[position : position + count]


class _InFile:
    """Read and written, not mapped: mapped pages count as the process's, and a full disk would kill it."""

    def __init__(self, file: IO[bytes], count: int) -> None:
        self._descriptor, self._size = file.fileno(), 8 * count
        with self._needing_room():
            room = os.fstatvfs(self._descriptor)
            if room.f_blocks and room.f_bavail * room.f_frsize < self._size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            file.truncate(self._size)

    @contextmanager
    def _needing_room(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            raise OSError(
                error.errno,
                f"this product needs a temporary file of {in_bytes(self._size)}, and there is no room for it "
                f"in {tempfile.gettempdir()}. Set TMPDIR to a folder with room, or raise memory_limit",
            ) from error

    def write(self, position: int, words: Words) -> None:
        data, done = words.reshape(-1).view(np.uint8).data, 0
        with self._needing_room():
            while done < len(data):
                done += os.pwrite(self._descriptor, data[done:], 8 * position + done)

    def read(self, position: int, count: int) -> Words:
        words = np.empty(count, np.uint64)
        data, done = words.view(np.uint8).data, 0
        while done < len(data):
            if not (size := os.preadv(self._descriptor, [data[done:]], 8 * position + done)):
                raise OSError(errno.EIO, "the temporary file of this product was cut short")
            done += size
        return words


@contextmanager
def open_store(context: Context, count: int) -> Iterator[Store]:
    """For so many words. Work on the host is split for lack of its memory, so there it is always a file."""
    if context.backend.device is not None and 8 * count <= free_host_memory() / 2:
        yield _InMemory(count)
        return
    log.info("the exchange waits in a temporary file of %s", in_bytes(8 * count))
    with tempfile.TemporaryFile(buffering=0) as file:
        yield _InFile(file, count)
