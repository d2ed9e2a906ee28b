"""Where exchange.py keeps the tables of all residue classes until each class asks for its own.

On one machine, that is host memory, or a temporary file that has no name.
"""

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
    """A fixed number of 64-bit words, which are written and read in stretches, by position."""

    def write(self, position: int, words: Words) -> None:
        """Store a contiguous array of any shape, from word `position` on."""

    def read(self, position: int, count: int) -> Words:
        """Return `count` words from `position` on, as a flat array.

        It may be a view, so the caller may change it only if it then writes that stretch anew.
        """


class _InMemory:
    """A `Store` of `count` words in a NumPy array."""

    def __init__(self, count: int) -> None:
        self._words = np.empty(count, np.uint64)

    def write(self, position: int, words: Words) -> None:
        """Copy the words into the array, from word `position` on."""
        self._words[position : position + words.size] = words.reshape(-1)

    def read(self, position: int, count: int) -> Words:
        """Return a view of `count` words of the array, from `position` on."""
        return self._words[position : position + count]


class _InFile:
    """A `Store` in a file.

    The file is read and written, not mapped: mapped pages count as the process's memory, and a full disk
    would kill the process.
    """

    def __init__(self, file: IO[bytes], count: int) -> None:
        """Size the open file for `count` words. Raises `OSError` if its file system has no room for them."""
        self._descriptor = file.fileno()
        self._size = 8 * count  # bytes
        with self._explaining_lack_of_room():
            room = os.fstatvfs(self._descriptor)
            if room.f_blocks and room.f_bavail * room.f_frsize < self._size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            file.truncate(self._size)

    @contextmanager
    def _explaining_lack_of_room(self) -> Iterator[None]:
        """Reword an `OSError` for lack of disk space, so that it gives the size, the folder and a remedy."""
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
        """Write the words to the file from word `position` on. Raises `OSError` if the disk is full."""
        data = words.reshape(-1).view(np.uint8).data
        done = 0
        with self._explaining_lack_of_room():
            while done < len(data):
                done += os.pwrite(self._descriptor, data[done:], 8 * position + done)

    def read(self, position: int, count: int) -> Words:
        """Read `count` words from `position` on into a new array. Raises `OSError` if the file ends early."""
        words = np.empty(count, np.uint64)
        data = words.view(np.uint8).data
        done = 0
        while done < len(data):
            bytes_read = os.preadv(self._descriptor, [data[done:]], 8 * position + done)
            if not bytes_read:
                raise OSError(errno.EIO, "the temporary file of this product was cut short")
            done += bytes_read
        return words


@contextmanager
def open_store(context: Context, count: int) -> Iterator[Store]:
    """Open room for `count` 64-bit words, which are written and read by position, for the `with` block.

    Work on a GPU gets host memory, if the store takes at most half of what is free there, and otherwise a
    temporary file. Work on the host always gets the file, since it was split for lack of host memory. Raises
    `OSError` if the temporary folder has no room for the file.
    """
    if context.backend.device is not None and 8 * count <= free_host_memory() / 2:
        yield _InMemory(count)
        return
    log.info("the exchange waits in a temporary file of %s", in_bytes(8 * count))
    with tempfile.TemporaryFile(buffering=0) as file:
        yield _InFile(file, count)
