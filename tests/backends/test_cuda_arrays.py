"""Device arrays in and out, on their own device and the caller's stream."""

import pickle
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from gpuconv import SparseVector, convolve, convolve_pieces, correlate, power, sumset

from ..oracle import METHODS, product

# Longer than any scalars that the host asks for.
X = [(7 * i * i) % 23 - 9 for i in range(40)]
Y = [(5 * i * i) % 17 + 1 for i in range(30)]


class Tensor:
    """An array of another library, which speaks only DLPack."""

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


def summed(indices, values):
    sums = {index: sum(x for i, x in zip(indices, values, strict=True) if i == index) for index in indices}
    return {index: value for index, value in sums.items() if value}


CALLS = {
    "convolve": (convolve, product(X, Y)),
    "pieces": (lambda x, y: next(convolve_pieces(x, y)), product(X, Y)),
    "correlate": (correlate, product(X, {-j: y for j, y in enumerate(Y)})),
    "power": (lambda x, y: power(x, 3), product(product(X, X), X)),
    "sumset": (sumset, sorted({x + y for x in X for y in Y})),
    "vector": (lambda x, y: SparseVector(y, y), summed(Y, Y)),
}


def arrays_of(result):
    return [result.indices, result.values] if isinstance(result, SparseVector) else [result]


def on_host(result):
    return result.to_dict() if isinstance(result, SparseVector) else result.get().tolist()


@pytest.mark.parametrize("wrap", [lambda array: array, Tensor], ids=["cupy", "dlpack"])
@pytest.mark.parametrize("name", CALLS)
def test_device_inputs_give_device_results_and_are_unchanged(cupy, name, wrap):
    call, expected = CALLS[name]
    x, y = cupy.asarray(np.array(X)), cupy.asarray(np.array(Y))
    result = call(wrap(x), wrap(y))
    for array in arrays_of(result):
        assert isinstance(array, cupy.ndarray)
        assert cupy.from_dlpack(Tensor(array)).data.ptr == array.data.ptr
    assert on_host(result) == expected
    assert (x.get().tolist(), y.get().tolist()) == (X, Y)


@pytest.mark.parametrize("wrap", [lambda array: array, Tensor], ids=["cupy", "dlpack"])
@pytest.mark.parametrize("name", CALLS)
def test_work_stays_on_the_input_s_device_and_the_caller_s_stream(simulator, name, wrap):
    cupy, (call, expected) = simulator.cupy, CALLS[name]
    with cupy.cuda.Device(1):
        stream = cupy.cuda.Stream(non_blocking=True).use()
        x, y = cupy.asarray(np.array(X)), cupy.asarray(np.array(Y))
    simulator.events.clear()
    result = call(wrap(x), wrap(y))
    assert {array.device.id for array in arrays_of(result)} == {1}
    assert cupy.cuda.runtime.getDevice() == 0
    work = [event for event in simulator.events if not event.name.startswith("getDevice")]
    assert {(event.device, event.stream) for event in work} == {(1, stream.ptr)}
    assert max(event.size for event in simulator.logged("download")) <= 128  # a few statistics at once
    assert all(event.size <= 112 for event in simulator.logged("upload"))  # a row's job
    with cupy.cuda.Device(1):
        assert on_host(result) == expected


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_on_the_caller_s_stream(cupy, method):
    for _ in range(2):  # the second stream takes over the first one's plans
        with cupy.cuda.Stream(non_blocking=True):
            x, y = cupy.asarray(np.array(X)), cupy.asarray(np.array(Y))
            assert convolve(x, y, method=method, seed=1).to_dict() == product(X, Y)


def test_a_tensor_that_refuses_dlpack_is_explained(simulator):
    def refuse(**options):
        raise BufferError("Can't export tensors with the conjugate bit set")

    tensor = Tensor(simulator.cupy.asarray(np.array(X)))
    tensor.__dlpack__ = refuse
    with pytest.raises(TypeError, match=r"Tensor on GPU 0 refuses.*conjugate bit.*detach\(\)"):
        convolve(tensor, Y)


@pytest.mark.parametrize("part", [slice(None), slice(None, None, -3), slice(0, 0)])
def test_the_cuda_array_interface_is_read_in_place_on_its_own_device(simulator, part):
    with simulator.cupy.cuda.Device(1):
        x = simulator.cupy.asarray(np.array(X))
        tensor = SimpleNamespace(__cuda_array_interface__=x[part].__cuda_array_interface__)
    result = convolve(tensor, Y)
    # An empty array has no address, and so no device.
    assert (result.indices.device.id, result.to_dict()) == (1 if X[part] else 0, product(X[part], Y))


def test_a_misaligned_array_is_refused(cupy):
    raw = cupy.zeros(80, np.uint8)
    strided = raw[:16].view(np.int64).__cuda_array_interface__ | {"strides": (12,)}
    for array in (
        raw[4:36].view(np.int64),
        raw[8:40].view(np.complex128),
        SimpleNamespace(__cuda_array_interface__=strided),
    ):
        with pytest.raises(ValueError, match="not aligned"):
            convolve(array, Y)


def test_subnormal_float32_is_read(cupy):
    tiny = np.array([1e-40, 3e-45, 1], np.float32)
    result = convolve(cupy.asarray(tiny), np.ones(1), method="direct")
    assert result.values.get().tolist() == tiny.tolist()


def test_managed_memory_is_used_on_its_own_device(simulator):
    with simulator.cupy.cuda.Device(1), simulator.cupy.cuda.Stream(non_blocking=True) as producer:
        x, written = simulator.cupy.asarray(np.array(X)), producer.record()

    def export(*, stream):
        simulator.cupy.cuda.get_current_stream().wait_event(written)  # that of device 0
        return x.__dlpack__(stream=-1)

    tensor = SimpleNamespace(__dlpack__=export, __dlpack_device__=lambda: (13, 0))
    result = convolve(tensor, Y)
    assert (result.indices.device.id, result.to_dict()) == (1, product(X, Y))


def test_host_inputs_use_the_current_device_and_give_host_results(simulator):
    with simulator.cupy.cuda.Device(1):
        result = convolve(X, Y, backend="cuda")
    assert {event.device for event in simulator.logged("launch")} == {1}
    assert all(isinstance(array, np.ndarray) for array in arrays_of(result))
    assert result.to_dict() == product(X, Y)


def test_operands_on_two_devices_are_refused(simulator):
    x = simulator.cupy.asarray(np.array(X))
    with simulator.cupy.cuda.Device(1):
        y = simulator.cupy.asarray(np.array(Y))
    with pytest.raises(ValueError, match="a is on GPU 0 and b is on GPU 1"):
        convolve(x, y)


@pytest.mark.parametrize("name", ["numpy", "cpu"])
def test_a_host_backend_returns_to_the_input_s_device(cupy, name):
    result = convolve(cupy.asarray(np.array(X)), Y, backend=name)
    assert isinstance(result.values, cupy.ndarray)
    assert (result.report.backend, result.to_dict()) == (name, product(X, Y))


@pytest.mark.parametrize("dtype", list("?bhilBHILefdFD"))
def test_every_type_and_stride_is_read(cupy, dtype):
    host = np.array([1, 0, 3, 2, 0, 0, 5, 1, 4], dtype)
    array = cupy.asarray(host)
    for part in (slice(None), slice(None, None, -2), slice(2, 3), slice(0, 0), slice(4, 6)):
        result = convolve(array[part], array[1:], method="direct")
        assert result.to_dict() == product(host[part].tolist(), host[1:].tolist())
        assert result.values.dtype == (dtype if host.dtype.kind in "fc" else np.int64)


def test_wide_integers_come_out_as_python_ints(cupy):
    numbers = [2**64 - 1, 0, 2**63]
    array = cupy.asarray(np.array(numbers, np.uint64))
    result = convolve(array, array)
    assert isinstance(result.indices, cupy.ndarray)
    assert result.values.tolist() == list(product(numbers, numbers).values())
    assert result.to_dense().tolist() == [product(numbers, numbers).get(i, 0) for i in range(5)]


@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.complex128])
def test_a_device_vector_has_every_conversion(cupy, dtype):
    indices, values = (
        cupy.asarray(np.array([4, 1, 4, 2], np.int32)),
        cupy.asarray(np.array([1, 2, 3, 0], dtype)),
    )
    vector, dense = SparseVector(indices, values, 6), [0, 2, 0, 0, 4, 0]
    indices[:], values[:] = 0, 0
    assert vector.to_dense().get().tolist() == np.asarray(vector).tolist() == dense
    assert vector.to_scipy().toarray().tolist() == dense
    assert vector == vector.to_host() == pickle.loads(pickle.dumps(vector)) == SparseVector([1, 4], [2, 4])
    assert "nnz=2" in repr(vector) and "device=0" in repr(vector)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda up: convolve(up([1.0, np.nan]), [1]), ValueError, "a has NaN at index 1"),
        (lambda up: convolve([1], up([[1, 2]])), ValueError, "b must be 1-D"),
        (lambda up: SparseVector(up([0.5]), up([1])), ValueError, "fractional"),
        (lambda up: SparseVector(up([2**62]), [1]), ValueError, "out of the range"),
        (lambda up: SparseVector([7], up([1]), 7), ValueError, "index 7"),
        (lambda up: sumset(up([True]), [1]), TypeError, "integers"),
    ],
)
def test_bad_device_input_is_named(cupy, call, error, message):
    with pytest.raises(error, match=message):
        call(lambda data: cupy.asarray(np.array(data)))


def test_threads_keep_their_own_streams_and_plans(cupy):
    results = []

    def work():
        with cupy.cuda.Stream(non_blocking=True):
            results.append(convolve(cupy.asarray(np.array(X)), Y, method="fft").to_dict())

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == [product(X, Y)] * 3
