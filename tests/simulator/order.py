"""Which work is known to come before which, by vector clocks.

Simulated work is done at once, but it counts as queued until the host has waited for it. A queue is a
(device, stream), and a mark maps queues to the latest of their ticks that it follows. Every stream is
taken to be non-blocking: the default stream orders no other.
"""

import threading


def merge(into, mark):
    for queue, tick in mark.items():
        into[queue] = max(tick, into.get(queue, 0))


class Order:
    def __init__(self):
        self._clocks = {}  # for each queue, the mark that its next work follows
        self._finished = {}
        self._lock = threading.RLock()

    def tick(self, queue):
        with self._lock:
            clock = self._clocks.setdefault(queue, {})
            clock[queue] = tick = clock.get(queue, 0) + 1
        return tick

    def mark(self, queue):
        """All that has been queued so far."""
        return dict(self._clocks.get(queue, {}))

    def follow(self, queue, mark):
        with self._lock:
            merge(self._clocks.setdefault(queue, {}), mark)

    def finish(self, mark):
        with self._lock:
            merge(self._finished, mark)

    def running(self, mark, beside=None):
        """A queue whose part of the mark may still be running, for the host or for the queue `beside`."""
        clock = self._clocks.get(beside, {})
        for queue, tick in tuple(mark.items()):
            if tick > clock.get(queue, 0) and tick > self._finished.get(queue, 0):
                return queue
        return None
