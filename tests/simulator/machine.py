"""The state of the simulated GPUs: devices, streams, memory, and a log of all that they are asked to do."""

import threading
from typing import NamedTuple

import numpy as np

from . import build

# As a float it is a NaN, as an index far out of range, and none of its bytes is zero.
POISON = 0x7FFD_A5A5_A5A5_A5A5


class Fault(AssertionError):
    """What CuPy would refuse, or would let pass with undefined results."""


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA runtime error {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA driver error {status}")
        self.status = status


class CuFFTError(RuntimeError):
    def __init__(self, result):
        super().__init__(f"cuFFT error {result}")
        self.result = result


class OutOfMemoryError(MemoryError):
    def __init__(self, size, total, limit=0):
        super().__init__(f"Out of memory allocating {size:,} bytes (allocated so far: {total:,} bytes)")


class Event(NamedTuple):
    kind: str  # query, load, allocate, upload, download, wait, launch, routine, plan or fft
    name: str
    device: int
    stream: int
    size: int  # bytes, or the blocks of a launch


class Pool:
    """One device's memory. Freed blocks stay with the pool, as they do in CuPy."""

    def __init__(self):
        self.capacity, self.limit = 1 << 30, 0
        self.used = self.held = self.peak = 0


class _PerThread(threading.local):
    """What CUDA keeps for each host thread."""

    def __init__(self):
        self.device = 0
        self.streams = {}
        self.exposed = []  # weakly, the arrays whose addresses were taken since the last launch


class Gpus:
    def __init__(self, devices=2, flags=build.PLAIN):
        self.flags = flags
        self.pools = [Pool() for _ in range(devices)]
        self.current = _PerThread()
        self.events = []
        self.before = lambda event: None  # a test may put something here that raises
        self.waits = {}  # how often each device and stream has been waited for
        self.plans = 0  # cuFFT plans alive
        self.exported = {}  # by address, the arrays that tests offer through __cuda_array_interface__
        # AddressSanitizer has guards of its own, which also see reads.
        self.guard = 0 if flags == build.ADDRESS else 64

    @property
    def queue(self):
        device = self.current.device
        return device, self.current.streams.get(device, 0)

    @property
    def pool(self):
        return self.pools[self.current.device]

    def log(self, kind, name="", size=0):
        event = Event(kind, name, *self.queue, size)
        self.before(event)
        self.events.append(event)

    def logged(self, *kinds):
        return [event for event in self.events if event.kind in kinds]

    def wait(self, name):
        self.log("wait", name)
        self.waits[self.queue] = self.waits.get(self.queue, 0) + 1

    def run(self, kernel, blocks, threads, words):
        return kernel.on_fibers(blocks, threads, words)


class Memory:
    """A poisoned allocation between two guards, which remembers the stream that last wrote it."""

    _pool = None

    def __init__(self, gpus, size):
        gpus.log("allocate", size=size)
        pool, guard = gpus.pool, gpus.guard
        if pool.used + size > min(pool.capacity, pool.limit or pool.capacity):
            pool.held = pool.used
            raise OutOfMemoryError(size, pool.used, pool.limit)
        self._all = np.empty(size + 2 * guard, np.uint8)
        self._all[-8:] = POISON & 0xFF
        self._all[: len(self._all) // 8 * 8].view(np.uint64)[:] = POISON
        self.bytes = self._all[guard : guard + size]
        self.gpus, self.size, self.device_id, self._pool = gpus, size, gpus.current.device, pool
        self._intact, self.writer = self._guards(), None
        pool.used += size
        pool.held, pool.peak = max(pool.held, pool.used), max(pool.peak, pool.used)

    def __del__(self):
        if self._pool:
            self._pool.used -= self.size

    def _guards(self):
        guard = self.gpus.guard
        return self._all[:guard].tobytes(), self._all[guard + self.size :].tobytes()

    def check_guards(self, name):
        if self._guards() != self._intact:
            raise Fault(f"{name} wrote out of bounds")

    def use(self, name, writes=False):
        queue, waits = self.gpus.queue, self.gpus.waits
        if queue[0] != self.device_id:
            raise Fault(f"{name}: an array of device {self.device_id} is used on device {queue[0]}")
        if self.writer and self.writer[0] != queue and waits.get(self.writer[0], 0) == self.writer[1]:
            raise Fault(
                f"{name}: stream {queue[1]} uses what stream {self.writer[0][1]} may still be writing"
            )
        if writes:
            self.writer = queue, waits.get(queue, 0)
