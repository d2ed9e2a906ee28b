import importlib
import signal
import sys
from functools import cache

import pytest

from .simulator import simulate


def pytest_configure():
    """A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would wait in vain."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@cache
def _has_gpu():
    """Asks CuPy and not gpuconv, so that a fault in the backend fails tests and does not skip them."""
    try:
        return importlib.import_module("cupy").cuda.runtime.getDeviceCount() > 0
    except (ImportError, RuntimeError):
        return False


@pytest.fixture
def simulator():
    """Two simulated GPUs, which `backend="cuda"` and "auto" then use. Its `cupy` is the stand-in."""
    with simulate() as gpus:
        yield gpus


@pytest.fixture
def gpu(request):
    if "simulator" in request.fixturenames or not _has_gpu():
        pytest.skip("needs a real GPU")


@pytest.fixture(params=["simulator", "gpu"])
def cupy(request):
    """The `cupy` module. A test that takes it runs on the simulator and on a real GPU."""
    request.getfixturevalue(request.param)
    return importlib.import_module("cupy")


@pytest.fixture(params=["numpy", "cpu", "simulator", "gpu"])
def backend(request):
    """The name to pass as `backend=`. A test that takes it runs on every backend."""
    if request.param in ("numpy", "cpu"):
        return request.param
    request.getfixturevalue(request.param)
    return "cuda"


@pytest.fixture
def count_calls():
    """Counts the calls of Python functions that some work makes, once it has warmed up."""

    def count(work):
        calls = []
        work()
        sys.setprofile(lambda frame, event, argument: event == "call" and calls.append(None))
        try:
            work()
        finally:
            sys.setprofile(None)
        return len(calls)

    return count


@pytest.fixture
def planned(monkeypatch):
    """Small products take the road of large ones."""
    monkeypatch.setattr("gpuconv.engine.planner.costs.ROW_RATES", {})
