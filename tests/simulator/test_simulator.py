"""The simulator runs CUDA's model faithfully, and refuses what would go wrong on a GPU."""

import sys

import numpy as np
import pytest

from gpuconv import convolve
from gpuconv.backends import BACKENDS, best_backend, cuda, make_backend, spec
from gpuconv.backends.cuda import BLOCK_THREADS
from gpuconv.backends.kernel import KERNELS
from gpuconv.selftest.cases import CASES

from . import Fault, planted_kernel, simulate


def run_planted(cupy, name, fault):
    out = cupy.zeros(2 * BLOCK_THREADS, np.int64)
    planted_kernel(cupy, name)(
        (2,), (BLOCK_THREADS,), (np.int64(0), np.int64(len(out)), out, np.int64(fault))
    )
    return out.get().tolist()


def test_shared_memory_barriers_shuffles_and_atomics(cupy):
    assert run_planted(cupy, "missing_barrier", 0) == [
        i ^ (BLOCK_THREADS - 1) for i in range(2 * BLOCK_THREADS)
    ]
    assert run_planted(cupy, "divergent_barrier", 0) == [sum(range(BLOCK_THREADS))] * (2 * BLOCK_THREADS)
    assert run_planted(cupy, "missing_atomic_in_block", 0)[0] == BLOCK_THREADS
    assert run_planted(cupy, "missing_atomic_between_blocks", 0)[0] == 2


def test_warp_intrinsics_and_atomics_on_words(cupy):
    found, thirds = run_planted(cupy, "warp_intrinsics", 0), sum(1 << lane for lane in range(0, 32, 3))
    assert found[:BLOCK_THREADS] == [lane + 5 * (lane % 32 < 27) for lane in range(BLOCK_THREADS)]
    assert found[BLOCK_THREADS:] == [11, thirds] * (BLOCK_THREADS // 2)
    last = 2 * BLOCK_THREADS - 1
    assert run_planted(cupy, "word_atomics", 0)[:9] == [last - 9, -9, -1, 0, 2**40 - 1, 7, 1, 2, 2 * last]


def test_a_missing_barrier_reads_poisoned_shared_memory(simulator):
    found = run_planted(simulator.cupy, "missing_barrier", 1)
    assert found[0] == found[BLOCK_THREADS] == -1


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("write_out_of_bounds", "out of bounds"),
        ("divergent_barrier", "never reach"),
        ("misaligned_cast", "misaligned"),
    ],
)
def test_a_planted_fault_is_caught_and_later_launches_work(simulator, name, message):
    with pytest.raises(Fault, match=message):
        run_planted(simulator.cupy, name, 1)
    assert run_planted(simulator.cupy, "write_out_of_bounds", 0) == list(range(2 * BLOCK_THREADS))
    assert run_planted(simulator.cupy, "divergent_barrier", 0)[-1] == sum(range(BLOCK_THREADS))


def test_an_aligned_cast_passes_and_a_misaligned_view_cannot_be_read(simulator):
    assert run_planted(simulator.cupy, "misaligned_cast", 0)[2] == 0
    doubles = simulator.cupy.zeros(6, np.float64)
    assert doubles[2:].view(np.complex128).sum().get() == 0
    for view in (doubles[1:5].view(np.complex128), doubles.view(np.uint8)[4:12].view(np.int64)):
        with pytest.raises(Fault, match="not aligned"):
            view.sum()


@pytest.mark.parametrize("shift", [-1, 1])
def test_a_write_beyond_a_view_is_caught(simulator, shift):
    kernel, whole = planted_kernel(simulator.cupy, "write_out_of_bounds"), simulator.cupy.empty(99, np.int64)
    kernel((1,), (BLOCK_THREADS,), (np.int64(0), np.int64(4), whole[40:44], np.int64(0)))
    with pytest.raises(Fault, match="out of bounds"):
        kernel((1,), (BLOCK_THREADS,), (np.int64(0), np.int64(4), whole[40:44], np.int64(shift)))


def test_float32_subnormals_are_flushed_unless_only_moved(cupy):
    assert [run_planted(cupy, "flushed_subnormal", fault)[0] for fault in (0, 1)] == [1, 0]
    tiny = cupy.asarray(np.full(2, 1e-40, np.float32))
    assert tiny.copy().get().all() and cupy.concatenate([tiny, tiny])[::2].get().all()
    assert not tiny.astype(np.float64).get().any() and not (tiny > 0).get().any()


def test_memory_comes_in_units_of_512_bytes(simulator):
    pool = simulator.pools[0]
    pool.limit = 2048
    held = [simulator.cupy.empty(size, np.uint8) for size in (0, 1, 512, 513)]
    assert pool.used == 2048
    with pytest.raises(MemoryError):
        held.append(simulator.cupy.empty(1, np.uint8))


def test_hidden_launches_are_counted(simulator):
    array = simulator.cupy.zeros((4, 2))
    array[1].get(), array[:, 1].get()
    assert [event.name for event in simulator.logged("routine")] == ["zeros", "get"]


def on_other_device(cupy):
    with cupy.cuda.Device(1):
        return cupy.zeros(4, np.int64)


def on_other_stream(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        return cupy.zeros(4, np.int64)


@pytest.mark.parametrize(
    ("position", "make", "message"),
    [
        (2, lambda cupy: cupy.zeros(4, np.uint64), "argument 2 must be a device array of int64"),
        (2, lambda cupy: np.zeros(4, np.int64), "must be a device array"),
        (2, lambda cupy: cupy.zeros(8, np.int64)[::2], "not contiguous"),
        (2, lambda cupy: cupy.zeros(40, np.uint8)[4:36].view(np.int64), "not aligned"),
        (2, on_other_device, "array of device 1 is used on device 0"),
        (2, on_other_stream, "may still be writing"),
        (3, lambda cupy: 0, "argument 3 must be a scalar of int64"),
        (3, lambda cupy: np.int32(0), "must be a scalar of int64"),
        (3, lambda cupy: np.float64(0), "must be a scalar of int64"),
        (3, lambda cupy: cupy.zeros(4, np.int64).sum(), "must be a scalar of int64"),
    ],
)
def test_a_wrong_argument_is_caught(simulator, position, make, message):
    cupy = simulator.cupy
    kernel = planted_kernel(cupy, "write_out_of_bounds")
    arguments = [np.int64(0), np.int64(4), cupy.zeros(4, np.int64), np.int64(0)]
    kernel((1,), (BLOCK_THREADS,), tuple(arguments))
    arguments[position] = make(cupy)
    with pytest.raises(Fault, match=message):
        kernel((1,), (BLOCK_THREADS,), tuple(arguments))


@pytest.mark.parametrize(
    ("grid", "block", "count", "message"),
    [
        (1, BLOCK_THREADS, 3, "takes 4 arguments"),
        (0, BLOCK_THREADS, 4, "grid of 0"),
        (2**31, BLOCK_THREADS, 4, "grid of 2147483648"),
        (1, 2048, 4, "block of 2048"),
        (1, 2 * BLOCK_THREADS, 4, "beyond its launch bounds of 256"),
        (1.0, BLOCK_THREADS, 4, "one int"),
    ],
)
def test_a_wrong_launch_is_caught(simulator, grid, block, count, message):
    arguments = np.int64(0), np.int64(4), simulator.cupy.zeros(4, np.int64), np.int64(0)
    with pytest.raises(Fault, match=message):
        planted_kernel(simulator.cupy, "write_out_of_bounds")((grid,), (block,), arguments[:count])


@pytest.mark.parametrize(
    "mix",
    [
        lambda cupy, device, host: np.asarray(device),
        lambda cupy, device, host: np.add(host, device),
        lambda cupy, device, host: np.concatenate([device, device]),
        lambda cupy, device, host: device == host,
        lambda cupy, device, host: host == device,
        lambda cupy, device, host: device[host],
        lambda cupy, device, host: device.__setitem__(slice(None), host),
        lambda cupy, device, host: host.__setitem__(slice(None), device),
        lambda cupy, device, host: cupy.concatenate([device, host]),
        lambda cupy, device, host: cupy.cumsum(host),
        lambda cupy, device, host: bool(device.all()),
        lambda cupy, device, host: int(device[0]),
        lambda cupy, device, host: list(device),
    ],
)
def test_device_arrays_reach_the_host_by_get_alone(simulator, mix):
    host = np.arange(3)
    device = simulator.cupy.asarray(host)
    with pytest.raises((Fault, TypeError)):
        mix(simulator.cupy, device, host)


def test_fresh_memory_is_poisoned(simulator):
    empty = simulator.cupy.empty
    assert np.isnan(empty(5, np.float64).get()).all()
    assert (empty(5, np.int64).get() > 2**62).all()
    assert (empty(13, np.uint8).get() > 1).all()
    with pytest.raises(Fault, match="neither 0 nor 1"):
        simulator.cupy.flatnonzero(empty(13, np.uint8).view(bool))


def test_waits_are_counted(simulator):
    array = simulator.cupy.asarray(np.arange(5))
    total = simulator.cupy.cumsum(array).max()
    assert not simulator.logged("wait")
    assert total.get() == 10
    assert len(simulator.cupy.flatnonzero(array)) == 4
    assert [event.name for event in simulator.logged("wait")] == ["get", "flatnonzero"]


def test_a_struct_that_does_not_fit_its_kernel_is_caught(simulator):
    cupy, backend = simulator.cupy, make_backend("cuda")
    with pytest.raises(Fault, match="argument 2 must be a device array of int64"):
        backend.launch(spec.indices.count_up, cupy.zeros(4, np.float64), 0)
    kernel, out = cuda._kernel(cupy, spec.indices.count_up, 0), cupy.zeros(4, np.int64)
    for words, message in ((lambda: (out.data.ptr, 5, 1), "shape"), (lambda: (8, 4, 1), "no device array")):
        with pytest.raises(Fault, match=message):
            kernel(
                (1,),
                (BLOCK_THREADS,),
                (np.int64(0), np.int64(4), np.array([words()], "u8,u8,u8"), np.int64(0)),
            )


@pytest.mark.parametrize("most_blocks", [cuda.MOST_BLOCKS, 1])
def test_every_kernel_is_right_on_a_full_grid_and_striding(simulator, monkeypatch, most_blocks):
    monkeypatch.setattr(cuda, "MOST_BLOCKS", most_blocks)
    for case in CASES.values():
        case("cuda")
    launches = simulator.logged("launch")
    assert {event.name for event in launches} == set(KERNELS)
    assert (max(event.size for event in launches) == 1) == (most_blocks == 1)


def test_the_simulator_leaves_nothing_behind():
    before = best_backend(), sys.modules.get("cupy")
    with simulate() as gpus:
        assert (
            convolve([1, 2], [3, 4], method="fft", backend=make_backend("auto").name).report.backend == "cuda"
        )
        assert gpus.plans
    assert (best_backend(), sys.modules.get("cupy")) == before
    assert not gpus.plans


def test_users_cannot_select_the_simulator():
    assert BACKENDS == ("cuda", "cpu", "numpy")
    with pytest.raises(ValueError, match="backend"):
        convolve([1], [1], backend="simulator")
