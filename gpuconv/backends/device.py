"""What is known of a GPU's speed, and how long a launch is modelled to take on it.

The `cuda` backend cuts a long launch into several by this model, and dispatch/device_prices.py prices work
from the same attributes. None of it has been measured on a GPU.
"""

from typing import NamedTuple

from .kernel import Work

BLOCK_THREADS = 256  # threads in a block, as in kernels/launch.cuh
BLOCKS_PER_MULTIPROCESSOR = 2  # that the kernels' launch bounds make room for
# The watchdog of a GPU that drives a display ends a launch after about two seconds.
LONGEST_LAUNCH = 0.5e9  # nanoseconds

# A kernel states its work in nanoseconds of a vectorised host core. These compare a GPU with that core.
_REFERENCE_GIGAHERTZ = 1.4
_THREAD_SLOWDOWN = 50
_CORES_PER_MULTIPROCESSOR = 2.0
_HARMLESS_DOUBLE_RATIO = 8  # up to this, float64 arithmetic is not what a multiprocessor waits for


class DeviceAttributes(NamedTuple):
    """The attributes of a GPU that its speed is modelled on. The defaults describe a data-centre card."""

    multiprocessors: int = 100
    gigahertz: float = _REFERENCE_GIGAHERTZ
    bytes_per_nanosecond: float = 1000.0  # of its memory, at the peak
    double_ratio: int = 2  # how many times slower float64 is than float32

    @property
    def blocks_at_once(self) -> int:
        """The number of thread blocks that fill the device."""
        return BLOCKS_PER_MULTIPROCESSOR * self.multiprocessors

    @property
    def thread_slowdown(self) -> float:
        """How many times longer than a host core one thread takes."""
        return _THREAD_SLOWDOWN * _REFERENCE_GIGAHERTZ / self.gigahertz

    @property
    def block_slowdown(self) -> float:
        """How many times longer than a host core one thread block takes, on a device that is full."""
        by_doubles = max(self.double_ratio / _HARMLESS_DOUBLE_RATIO, 1)
        by_clock = _REFERENCE_GIGAHERTZ / self.gigahertz
        return by_doubles * by_clock * BLOCKS_PER_MULTIPROCESSOR / _CORES_PER_MULTIPROCESSOR

    def launch_nanoseconds(self, work: Work) -> float:
        """Model the time of one launch: that of its items on a full device, and at least that of one."""
        one_item = work.nanoseconds * (self.block_slowdown if work.is_tiled else self.thread_slowdown)
        return max(one_item, work.items * work.nanoseconds * self.block_slowdown / self.blocks_at_once)

    def items_per_launch(self, work: Work) -> int:
        """Return how many items one launch may have, to end within `LONGEST_LAUNCH`.

        It has at least enough to fill the device, as fewer would take no less time. So each item must itself
        be short, which is the business of the kernel's caller.
        """
        if self.launch_nanoseconds(work) <= LONGEST_LAUNCH:
            return work.items
        in_time = LONGEST_LAUNCH * self.blocks_at_once / (work.nanoseconds * self.block_slowdown)
        return max(int(in_time), self.blocks_at_once if work.is_tiled else 1)
