"""The state of the simulated GPUs: devices, streams, memory, and a log of all that they are asked to do."""

import threading
import weakref
from typing import NamedTuple

import numpy as np

from . import build
from .order import Order, merge

# As a float it is a NaN, as an index far out of range, and none of its bytes is zero.
POISON = 0x7FFD_A5A5_A5A5_A5A5
ALLOCATION_UNIT = 512
DATA_CENTRE_CARD = {
    "MultiProcessorCount": 100,
    "ClockRate": 1_400_000,  # kilohertz
    "MemoryClockRate": 1_000_000,
    "GlobalMemoryBusWidth": 4096,
    "SingleToDoublePrecisionPerfRatio": 2,
}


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
    """What one allocator has of one device. Freed blocks stay with the pool, as they do in CuPy.

    The `capacity` of a device's default pool is the device's.
    """

    def __init__(self):
        self.capacity, self.limit = 1 << 30, 0
        self.used = self.held = self.peak = 0


class _PerThread(threading.local):
    """What CUDA keeps for each host thread."""

    def __init__(self):
        self.device = 0
        self.streams = {}
        self.entered = []  # the queues of the open `with stream` blocks
        self.allocator = None
        self.exposed = []  # weakly, the arrays whose addresses were taken since the last launch

    def restore_stream(self, device):
        """On leaving a `with`, CuPy goes back to the enclosing one's stream, even after `use`."""
        self.streams[device] = dict(self.entered).get(device, 0)


class Gpus:
    def __init__(self, devices=2, flags=build.PLAIN, **attributes):
        """`attributes` replace those of `DATA_CENTRE_CARD`. They shape the work, and slow nothing."""
        self.flags = flags
        self.attributes = DATA_CENTRE_CARD | attributes
        self.pools = [Pool() for _ in range(devices)]
        self.current = _PerThread()
        self.events = []
        self.before = lambda event: None  # a test may put something here that raises
        self.order = Order()
        self.plans = 0  # cuFFT plans alive
        self.allocator = None  # for all threads
        self.sharing = [[pool] for pool in self.pools]  # each device's pools, the default one first
        self.freed = {}  # for each queue, the mark of other queues' work on the blocks that it got back
        self.exported = weakref.WeakSet()  # the memory offered through __cuda_array_interface__
        self.faults = []  # found in destructors, which cannot raise
        # AddressSanitizer has guards of its own, which also see reads.
        self.guard = 0 if flags == build.ADDRESS else 64

    @property
    def queue(self):
        device = self.current.device
        return device, self.current.streams.get(device, 0)

    @property
    def pool(self):
        return self.pools[self.current.device]

    def add_pool(self, device):
        self.sharing[device].append(Pool())
        return self.sharing[device][-1]

    @property
    def free(self):
        """As the driver sees it."""
        return self.pool.capacity - sum(pool.held for pool in self.sharing[self.current.device])

    def allocate(self, size):
        return (self.current.allocator or self.allocator)(size)

    def raise_faults(self):
        if self.faults:
            raise Fault(self.faults.pop())

    def log(self, kind, name="", size=0, queue=None):
        self.raise_faults()
        event = Event(kind, name, *(queue or self.queue), size)
        self.before(event)
        self.events.append(event)

    def logged(self, *kinds):
        return [event for event in self.events if event.kind in kinds]

    def wait(self, name, mark=None, queue=None):
        """The host waits for the marked work, by default all of the current stream's."""
        self.log("wait", name, queue=queue)
        self.order.finish(self.order.mark(self.queue) if mark is None else mark)

    def run(self, kernel, blocks, threads, words):
        return kernel.on_fibers(blocks, threads, words)


class Memory:
    """A poisoned allocation between two guards, which remembers the work that uses it."""

    _pool = None

    def __init__(self, gpus, size, pool):
        gpus.log("allocate", size=size)
        self._home, guard = gpus.queue, gpus.guard
        # CuPy's pool gives a freed block straight back to the stream that allocated it.
        if user := gpus.order.running(gpus.freed.pop(self._home, {}), self._home):
            raise Fault(f"stream {self._home[1]} may reuse freed memory that stream {user[1]} is still using")
        self._taken = -(-size // ALLOCATION_UNIT) * ALLOCATION_UNIT
        room = gpus.free + pool.held
        if pool.used + self._taken > min(room, pool.limit or room):
            pool.held = pool.used
            raise OutOfMemoryError(size, pool.used, pool.limit)
        self._all = np.empty(size + 2 * guard, np.uint8)
        self._all[-8:] = POISON & 0xFF
        self._all[: len(self._all) // 8 * 8].view(np.uint64)[:] = POISON
        self.bytes, self.address = self._all[guard : guard + size], self._all.ctypes.data + guard
        self._written, self._used = {}, {}  # marks
        self.gpus, self.size, self.device_id, self._pool = gpus, size, gpus.current.device, pool
        pool.used += self._taken
        pool.held, pool.peak = max(pool.held, pool.used), max(pool.peak, pool.used)

    def __del__(self):
        if self._pool:
            self._pool.used -= self._taken
            self._used.pop(self._home, None)
            if self._used:
                merge(self.gpus.freed.setdefault(self._home, {}), self._used)

    def span(self, begin, end):
        """The bytes between two addresses, as far as the guards reach, and the address of the first."""
        first = self.address - self.gpus.guard
        begin = max(begin, first)
        return begin, self._all[begin - first : end - first]

    def require_device(self, name):
        if (device := self.gpus.current.device) != self.device_id:
            raise Fault(f"{name}: an array of device {self.device_id} is used on device {device}")

    def use(self, name, writes=False):
        self.require_device(name)
        queue, order = self.gpus.queue, self.gpus.order
        if other := order.running(self._written, queue):
            raise Fault(f"{name}: stream {queue[1]} uses what stream {other[1]} may still be writing")
        if writes and (other := order.running(self._used, queue)):
            raise Fault(f"{name}: stream {queue[1]} writes what stream {other[1]} may still be reading")
        self._used[queue] = tick = order.tick(queue)
        if writes:
            self._written = {queue: tick}


class Pointer(NamedTuple):
    """What an allocator returns."""

    mem: Memory

    @property
    def ptr(self):
        return self.mem.address if self.mem.size else 0
