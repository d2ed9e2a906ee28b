import importlib
import signal
import sys
from contextlib import ExitStack
from functools import cache

import pytest

from bench.internals import watching
from gpuconv.paths import PATHS, forcing, using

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
def force():
    """force("peel") makes that path take every job that it does not decline, until the test ends."""
    with ExitStack() as stack:
        yield lambda *names, **options: stack.enter_context(forcing(*names, **options))


@pytest.fixture
def planned(force):
    """Small products take the path of large ones."""
    force("planned", "stack")


@pytest.fixture
def split(force):
    """split(n) makes every call run in n parts, as a lack of memory would on larger operands."""

    def into(count, by_range=None):
        by_fft = (
            ["range-split", "residue-split"]
            if by_range is None
            else ["range-split" if by_range else "residue-split"]
        )
        force("shared-transform", *by_fft, parts=count)

    return into


@pytest.fixture
def ran():
    """ran("bitset") says whether that path has given a result since the last such question."""
    names = []

    def ask(*wanted):
        found = not set(wanted).isdisjoint(names)
        names.clear()
        return found

    with using(watching(PATHS, lambda watched: names.append(watched.name))):
        yield ask
