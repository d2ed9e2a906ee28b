"""A call leaves nothing queued, so any stream may then read its results and reuse its inputs."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from gpuconv import SparseVector, convolve, convolve_pieces, correlate, power, sumset
from gpuconv.backends import make_backend

from ..oracle import METHODS, product
from ..simulator.machine import CUDADriverError, CUDARuntimeError

X = (np.arange(50) % 3).tolist()
SQUARE = product(X, X)


class Producer:
    """An array of a library that keeps a stream of its own, as PyTorch does."""

    def __init__(self, cupy, data):
        self.stream = cupy.cuda.Stream(non_blocking=True)
        with self.stream:
            self.array = cupy.asarray(data)


class ByDlpack(Producer):
    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, *, stream=None):
        with self.stream:
            return self.array.__dlpack__(stream=stream)


class ByInterface(Producer):
    @property
    def __cuda_array_interface__(self):
        with self.stream:
            return self.array.__cuda_array_interface__


CALLS = {
    **{name: (lambda x, name=name: convolve(x, x, method=name, seed=1), SQUARE) for name in METHODS},
    "vector": (lambda x: SparseVector(x, x), {1: X.count(1), 2: 2 * X.count(2)}),
    "correlate": (lambda x: correlate(x, [1]), product(X, [1])),
    "power": (lambda x: power(x, 1), product(X, [1])),
    "pieces": (lambda x: next(convolve_pieces(x, x)), SQUARE),
    "on the host": (lambda x: convolve(x, x, backend="numpy"), SQUARE),
}


@pytest.mark.parametrize("producer", [ByDlpack, ByInterface])
@pytest.mark.parametrize("name", CALLS)
def test_a_producer_is_waited_for_and_may_overwrite_its_array_after_the_call(cupy, name, producer):
    (call, expected), tensor = CALLS[name], producer(cupy, np.array(X))
    with cupy.cuda.Stream(non_blocking=True):
        result = call(tensor)
    with tensor.stream:
        tensor.array[:] = 7
        assert result.to_dict() == expected


def test_a_producer_may_reuse_its_memory_after_a_constructor(cupy):
    tensor = ByDlpack(cupy, np.arange(1, 9))
    vector = SparseVector(tensor, tensor)
    with tensor.stream:
        del tensor.array
        cupy.zeros(8, np.int64)
    assert vector.to_dict() == {i: i for i in range(1, 9)}


def test_an_export_that_only_gpuconv_holds_outlives_its_conversion(cupy):
    stream = cupy.cuda.Stream(non_blocking=True)

    def export(**options):
        with stream:
            return cupy.asarray(np.array(X, np.int32)).__dlpack__(**options)

    a, b = (SimpleNamespace(__dlpack__=export, __dlpack_device__=lambda: (2, 0)) for _ in "ab")
    assert convolve(a, b).to_dict() == SQUARE


READERS = {
    "arrays": lambda cupy, v: dict(zip(v.indices.get().tolist(), v.values.get().tolist(), strict=True)),
    "dense": lambda cupy, v: product(v.to_dense().get().tolist(), [1]),
    "pickle": lambda cupy, v: pickle.loads(pickle.dumps(v)).to_dict(),
    "dlpack": lambda cupy, v: SparseVector(cupy.from_dlpack(v.indices), cupy.from_dlpack(v.values)).to_dict(),
    "operand": lambda cupy, v: convolve(v, [1], method="direct").to_dict(),
}


@pytest.mark.parametrize("dtype", [np.int64, np.float32])
@pytest.mark.parametrize("name", READERS)
def test_a_vector_is_made_on_one_stream_read_on_others_and_freed(cupy, name, dtype):
    with cupy.cuda.Stream(non_blocking=True) as home:
        vector = convolve(cupy.asarray(np.array(X, dtype)), np.ones(1, dtype), method="direct")
    for _ in range(2):  # `values` is converted once, and then kept
        with cupy.cuda.Stream(non_blocking=True):
            assert READERS[name](cupy, vector) == product(X, [1])
    with home:
        del vector
        assert cupy.zeros(50, np.int64).sum().get() == 0


def test_arrays_that_a_call_returns_are_complete(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        x = cupy.asarray(np.array(X, np.float32))
        vector = convolve(x, x, method="direct")
    for make, expected in (
        (lambda: vector.values, list(SQUARE.values())),
        (vector.to_dense, np.convolve(X, X).tolist()),
        (lambda: sumset(x, x), [0, 1, 2, 3, 4]),
    ):
        with cupy.cuda.Stream(non_blocking=True):
            array = make()
        assert array.get().tolist() == expected


def test_pieces_are_begun_on_one_stream_and_taken_on_another(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        x = cupy.asarray(np.arange(50) % 3)
        pieces = convolve_pieces(x, x)
    assert [piece.to_dict() for piece in pieces] == [SQUARE]


def test_a_piece_may_be_dropped_while_the_caller_s_stream_reads_it(cupy):
    with cupy.cuda.Stream(non_blocking=True):
        indices = cupy.asarray(np.arange(1, 500) ** 3)
        x = SparseVector(indices, cupy.asarray(np.ones(499, np.int64)))
        pieces = convolve_pieces(x, x, method="direct", memory_limit=6 << 20)
    taker = cupy.cuda.Stream(non_blocking=True)
    before = cupy.cuda.get_current_stream()
    taker.use()
    try:
        sums = []
        for piece in pieces:
            sums.append(piece.values.sum())
            del piece
        assert cupy.cuda.get_current_stream().ptr == taker.ptr
        assert len(sums) > 1
        assert sum(int(total.get()) for total in sums) == 499**2
    finally:
        before.use()


def test_a_strided_download_keeps_a_stream_that_was_chosen_by_use(simulator):
    cupy = simulator.cupy
    stream = cupy.cuda.Stream().use()
    assert make_backend("cuda").download(cupy.asarray(np.arange(4))[::2]).tolist() == [0, 2]
    assert cupy.cuda.get_current_stream().ptr == stream.ptr


@pytest.mark.parametrize("method", METHODS)
def test_finishing_takes_at_most_one_wait_and_none_after_a_download(simulator, method):
    vector = SparseVector(simulator.cupy.asarray(np.arange(50)), simulator.cupy.asarray(np.array(X)))
    for x, most in ((vector, 1), (simulator.cupy.asarray(np.array(X, np.int32)), 1), (X, 0)):
        simulator.events.clear()
        convolve(x, x, method=method, backend="cuda", seed=1)
        assert [event.name for event in simulator.logged("wait")].count("synchronize") <= most


def test_a_call_that_fails_leaves_nothing_queued_and_keeps_its_error(simulator):
    def interrupt(event):
        if event.kind == "fft":
            raise KeyboardInterrupt

    simulator.before = interrupt
    with pytest.raises(KeyboardInterrupt):
        convolve(X, X, method="fft", backend="cuda")
    assert simulator.cupy.cuda.get_current_stream().done

    def break_device(event):
        if event.kind == "fft" or event.name == "synchronize":
            raise (CUDADriverError if event.kind == "fft" else CUDARuntimeError)(700)

    simulator.before = break_device
    with pytest.raises(CUDADriverError):
        convolve(X, X, method="fft", backend="cuda")
