"""The simulator orders streams only as CUDA and CuPy do. Each race is planted, and then mended."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from . import Fault


def by_event(first, second):
    second.wait_event(first.record())


def by_a_third_stream(first, second):
    third = type(first)()
    by_event(first, third)
    by_event(third, second)


ORDERINGS = {
    "event": by_event,
    "third stream": by_a_third_stream,
    "stream wait": lambda first, second: first.synchronize(),
    "event wait": lambda first, second: first.record().synchronize(),
}
NO_ORDERINGS = {
    "nothing": lambda first, second: None,
    "backwards": lambda first, second: by_event(second, first),
    "other wait": lambda first, second: second.synchronize(),
}


def read(cupy, held):
    held[0].sum()


def write(cupy, held):
    held[0][:] = 1


def free_and_allocate(cupy, held):
    held.clear()
    cupy.empty(4)


@pytest.mark.parametrize("between", ORDERINGS | NO_ORDERINGS)
@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (write, read, "still be writing"),
        (write, write, "still be writing"),
        (read, write, "still be reading"),
        (read, free_and_allocate, "reuse freed memory"),
        (read, read, None),
    ],
)
def test_two_streams_on_one_array(simulator, before, after, message, between):
    cupy = simulator.cupy
    first, second = cupy.cuda.Stream(), cupy.cuda.Stream()
    with second:
        held = [cupy.zeros(4)]
    second.synchronize()
    with first:
        before(cupy, held)
    assert not first.done
    (ORDERINGS | NO_ORDERINGS)[between](first, second)
    races = message and between in NO_ORDERINGS
    with second, pytest.raises(Fault, match=message) if races else nullcontext():
        after(cupy, held)


def test_an_event_does_not_cover_later_work(simulator):
    cupy = simulator.cupy
    with cupy.cuda.Stream() as stream:
        early, event, late = cupy.zeros(4), stream.record(), cupy.zeros(4)
    event.synchronize()
    assert (event.done, stream.done, early.sum().get()) == (True, False, 0)
    with pytest.raises(Fault, match="still be writing"):
        late.sum()


def by_dlpack(cupy, array, consumer):
    capsule = array.__dlpack__(stream=consumer.ptr)
    tensor = SimpleNamespace(__dlpack__=lambda stream: capsule, __dlpack_device__=array.__dlpack_device__)
    return lambda: cupy.from_dlpack(tensor)


def by_interface(cupy, array, consumer):
    tensor = SimpleNamespace(__cuda_array_interface__=array.__cuda_array_interface__)
    return lambda: cupy.asarray(tensor)


@pytest.mark.parametrize("export", [by_dlpack, by_interface])
def test_an_export_orders_only_the_current_stream(simulator, export):
    cupy = simulator.cupy
    producer, consumer = cupy.cuda.Stream(), cupy.cuda.Stream()
    with producer:
        array = cupy.asarray(np.arange(4))
    unordered = export(cupy, array, consumer)
    with consumer, pytest.raises(Fault, match="still be writing"):
        unordered().sum()
    with producer:
        ordered = export(cupy, array, consumer)
    with consumer:
        assert ordered().sum().get() == 6


def test_every_field_of_the_array_interface_is_read(simulator):
    array = simulator.cupy.asarray(np.arange(6))
    interface = array.__cuda_array_interface__

    def imported(**changes):
        return simulator.cupy.asarray(SimpleNamespace(__cuda_array_interface__=interface | changes))

    last = interface["data"][0] + 40, True
    assert imported(shape=(3,), strides=(-16,), data=last).get().tolist() == [5, 3, 1]
    assert imported(shape=(4,), typestr="<i4").get().tolist() == [0, 0, 1, 0]
    for changes, error, message in (
        ({"shape": (7,)}, Fault, "beyond its allocation"),
        ({"data": (8, False)}, Fault, "no live allocation"),
        ({"stream": 0}, Fault, "no stream 0"),
        ({"mask": array}, ValueError, "masked"),
        ({"typestr": ">i8"}, ValueError, "big-endian"),
    ):
        with pytest.raises(error, match=message):
            imported(**changes)


def planned(cupy):
    cufft, rows = cupy.cuda.cufft, cupy.zeros((1, 8), complex)
    plan = cufft.Plan1d(8, cufft.CUFFT_Z2Z, 1)
    plan.fft(rows, rows, cufft.CUFFT_FORWARD)
    return plan


def test_a_plan_must_outlive_its_transforms(simulator):
    plan = planned(simulator.cupy)
    simulator.cupy.cuda.get_current_stream().synchronize()
    del plan
    planned(simulator.cupy)
    with pytest.raises(Fault, match="destroyed while its FFT may be queued"):
        simulator.cupy.empty(1)


def test_a_work_area_serves_one_stream_at_a_time(simulator):
    cupy = simulator.cupy
    plan, first = planned(cupy), cupy.cuda.get_current_stream()
    with cupy.cuda.Stream() as second:
        rows = cupy.zeros((1, 8), complex)
        with pytest.raises(Fault, match="work area"):
            plan.fft(rows, rows, cupy.cuda.cufft.CUFFT_FORWARD)
        by_event(first, second)
        plan.fft(rows, rows, cupy.cuda.cufft.CUFFT_FORWARD)
        second.synchronize()
