"""The progress bar, and the protocol by which a context reports progress to it or to a cluster's task."""

import threading
from typing import Protocol


class Observer(Protocol):
    """Follows the work of a call. It may stop that work by raising an exception."""

    def advance(self, share: float) -> None:
        """Note that this share of the whole work has been done since the last time."""

    def close(self, finished: bool) -> None:
        """Note that the call has ended."""


class Progress:
    """A bar from 0 to 100%, fed with estimates of the share of work done, from any thread."""

    def __init__(self) -> None:
        from tqdm.auto import tqdm

        self._bar = tqdm(total=1.0, desc="gpuconv", bar_format="{l_bar}{bar}| {elapsed}<{remaining}")
        self._lock = threading.Lock()

    def advance(self, share: float) -> None:
        """Move the bar on by this share, but not beyond 99%."""
        with self._lock:
            self._bar.update(max(min(share, 0.99 - self._bar.n), 0))

    def close(self, finished: bool) -> None:
        """Take the bar down, after filling it if the call has `finished`."""
        if finished:
            self._bar.n = 1.0
        self._bar.close()
