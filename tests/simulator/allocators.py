"""The stand-ins for CuPy's pools and its choice of allocator, and one for another library's."""

from contextlib import contextmanager

from .machine import Memory, OutOfMemoryError, Pointer


def allocators(gpus):
    """The members of `cupy.cuda`, and the default pool."""

    class MemoryPool:
        def __init__(self):
            self._pools = [gpus.add_pool(device) for device in range(len(gpus.pools))]

        _pool = property(lambda self: self._pools[gpus.current.device])

        def malloc(self, size):
            return Pointer(Memory(gpus, size, self._pool))

        def used_bytes(self):
            return self._pool.used

        def free_bytes(self):
            return self._pool.held - self._pool.used

        def get_limit(self):
            return self._pool.limit

        def set_limit(self, size=None):
            self._pool.limit = size or 0

        def free_all_blocks(self):
            self._pool.held = self._pool.used

    class MemoryAsyncPool:
        """No subclass of the other, as in CuPy."""

        __init__, _pool, malloc = MemoryPool.__init__, MemoryPool._pool, MemoryPool.malloc
        used_bytes, free_bytes, set_limit = MemoryPool.used_bytes, MemoryPool.free_bytes, MemoryPool.set_limit

        def get_limit(self):
            return self._pool.limit or 2**64 - 1

        def free_all_blocks(self):
            gpus.wait("free_all_blocks")
            self._pool.held = self._pool.used

    def get_allocator():
        return gpus.current.allocator or gpus.allocator

    @contextmanager
    def using_allocator(allocator=None):
        before, gpus.current.allocator = gpus.current.allocator, allocator
        try:
            yield
        finally:
            gpus.current.allocator = before

    def alloc(size):
        return gpus.allocate(size)

    default = MemoryPool.__new__(MemoryPool)
    default._pools, gpus.allocator = gpus.pools, default.malloc
    return (MemoryPool, MemoryAsyncPool, get_allocator, using_allocator, alloc), default


def foreign_allocator(gpus, size):
    """Like RMM's: a bare function, which takes `size` bytes of the current device at once and keeps them."""
    pool = gpus.add_pool(gpus.current.device)
    pool.held = pool.limit = size

    def allocate(wanted):
        try:
            return Pointer(Memory(gpus, wanted, pool))
        except OutOfMemoryError:
            pool.held = size
            raise MemoryError("std::bad_alloc: out_of_memory") from None

    return allocate
