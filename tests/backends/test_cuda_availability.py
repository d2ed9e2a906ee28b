"""Where CUDA cannot run, `backend="cuda"` says why and "auto" falls back."""

import ctypes.util
import os
import subprocess
import sys

import numpy as np
import pytest

from gpuconv import BackendError, convolve, convolve_batch, convolve_pieces, power

from ..simulator import Gpus, replaced_cupy, simulate
from ..simulator.build import CompileException
from ..simulator.machine import CUDADriverError, CUDARuntimeError

LONG = np.ones(200_000)  # enough work for a GPU


def backend_of_a_large_product():
    result = convolve(LONG, LONG[:20])
    assert result.to_dense().sum() == 20 * len(LONG)
    return result.report.backend


def assert_refused_and_falls_back(message, error=BackendError):
    with pytest.raises(error, match=message):
        convolve([1, 2], [3, 4], backend="cuda")
    assert backend_of_a_large_product() == "cpu"


def raising(error, kind, name=None):
    def before(event):
        if event.kind == kind and name in (None, event.name):
            raise error

    return before


def test_no_cupy():
    with replaced_cupy(None):
        assert_refused_and_falls_back("needs CuPy.*cuda12 or cuda13")


def test_no_devices():
    with simulate(Gpus(devices=0)):
        assert_refused_and_falls_back("found no GPU")


@pytest.mark.parametrize(
    ("before", "message"),
    [
        (raising(CUDARuntimeError(100), "query"), "found no GPU"),
        (raising(CUDARuntimeError(35), "query"), "driver is missing or too old"),
        (raising(CUDARuntimeError(803), "query"), "driver cannot be used.*803"),
        (raising(CUDARuntimeError(3), "query", "getDevice"), "forked.*spawn"),
        (raising(CUDARuntimeError(46), "load"), "cannot load a kernel on GPU 0.*46"),
        (raising(CUDADriverError(222), "load"), "cannot load a kernel on GPU 0.*222"),
        (raising(RuntimeError("no libnvrtc"), "load"), "toolkit.*no libnvrtc"),
        (raising(CompileException("bad architecture"), "load"), "toolkit.*bad architecture"),
        (raising(ImportError("no libcufft"), "load", "cufft"), "toolkit.*no libcufft"),
    ],
)
def test_a_fault_is_named(simulator, before, message):
    simulator.before = before
    assert_refused_and_falls_back(message)


def test_a_full_gpu(simulator):
    simulator.before = raising(CUDARuntimeError(2), "load")
    assert_refused_and_falls_back("GPU 0 has no memory left", MemoryError)


def test_a_gpu_that_was_busy_can_be_used_later(simulator):
    simulator.before = raising(CUDARuntimeError(46), "load")
    assert_refused_and_falls_back("cannot load a kernel")
    simulator.before = lambda event: None
    assert convolve([1, 2], [3], backend="cuda").to_dict() == {0: 3, 1: 6}


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("failing", ["getDeviceCount", "getDevice"])
def test_a_forked_child_falls_back(simulator, failing):
    assert backend_of_a_large_product() == "cuda"
    simulator.before = raising(CUDARuntimeError(3), "query", failing)
    if (child := os.fork()) == 0:
        try:
            os._exit(backend_of_a_large_product() != "cpu")
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_the_real_cupy_with_no_gpu_in_sight():
    script = """if True:
        import sys, gpuconv
        a = range(10**5)
        print("cupy" in sys.modules, gpuconv.convolve(a, a).report.backend, "cupy" in sys.modules)
        try:
            gpuconv.convolve([1, 2], [3], backend="cuda")
        except gpuconv.BackendError as error:
            print(error)
    """
    environment = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    lines = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).splitlines()
    assert lines[0] == f"False cpu {ctypes.util.find_library('cuda') is not None}"
    assert "found no GPU" in lines[1] or "driver is missing" in lines[1]


def test_small_host_inputs_touch_no_gpu(simulator):
    assert power([1] * 6, 10).to_dense().sum() == 6**10
    assert (
        convolve_batch(np.ones((50, 9)), [1, 1]).report.backend
        == convolve([1, 2], [3]).report.backend
        == "cpu"
    )
    assert simulator.events == []
    assert convolve(simulator.cupy.asarray(np.ones(2)), [3]).report.backend == "cuda"


@pytest.mark.parametrize("capacity", [1 << 10, 1 << 20])
def test_the_cpu_serves_host_inputs_when_the_gpu_is_full(simulator, capacity):
    simulator.pools[0].capacity = capacity
    assert backend_of_a_large_product() == "cpu"
    assert sum(piece.values.sum() for piece in convolve_pieces(LONG, LONG[:20])) == 20 * len(LONG)
    with pytest.raises(MemoryError):
        convolve(LONG, LONG[:20], backend="cuda")
