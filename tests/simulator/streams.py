"""The stand-ins for devices, streams and events."""

import itertools

from .machine import CUDARuntimeError, Fault

_INVALID_DEVICE = 101


def contexts(gpus):
    current, order, pointers = gpus.current, gpus.order, itertools.count(0x1000, 0x10)

    class Device:
        def __init__(self, device=None):
            self.id, self._before = current.device if device is None else device, []

        def __enter__(self):
            if not 0 <= self.id < len(gpus.pools):
                raise CUDARuntimeError(_INVALID_DEVICE)
            self._before.append(current.device)
            current.device = self.id
            return self

        def __exit__(self, *args):
            current.device = self._before.pop()

    class Event:
        def __init__(self, *, disable_timing=False):
            self._device, self._mark = current.device, {}

        done = property(lambda self: not order.running(self._mark))

        def synchronize(self):
            gpus.wait("event", self._mark)

    class Stream:
        """It belongs to the device that is current when it is made."""

        def __init__(self, *, non_blocking=False):
            self.ptr = next(pointers)
            self._queue = current.device, self.ptr

        done = property(lambda self: not order.running(order.mark(self._queue)))

        def _own_device(self):
            if self._queue[0] != current.device:
                raise Fault(f"a stream of device {self._queue[0]} is chosen on device {current.device}")
            return current.device

        def __enter__(self):
            self.use()
            current.entered.append(self._queue)
            return self

        def __exit__(self, *args):
            current.entered.pop()
            current.restore_stream(self._queue[0])

        def use(self):
            current.streams[self._own_device()] = self._queue[1]
            return self

        def synchronize(self):
            gpus.wait("synchronize", order.mark(self._queue), self._queue)

        def record(self, event=None):
            event = event or Event()
            if event._device != self._queue[0]:
                raise Fault("an event is recorded on a stream of another device")
            event._mark = order.mark(self._queue)
            return event

        def wait_event(self, event):
            order.follow(self._queue, event._mark)

    def get_current_stream(device_id=-1):
        device, stream = current.device if device_id == -1 else device_id, Stream.__new__(Stream)
        stream._queue = device, current.streams.get(device, 0)
        stream.ptr = stream._queue[1]
        return stream

    return Device, Event, Stream, get_current_stream
