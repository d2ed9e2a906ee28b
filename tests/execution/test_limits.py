"""Work past the limits is refused quickly and before any large allocation, under capped memory."""

import json

import numpy as np
import pytest

from gpuconv import convolve, convolve_pieces
from gpuconv.algorithms.methods import METHODS as IMPLEMENTATIONS

from ..oracle import METHODS
from .test_memory import MIB, run_python

# Each is the call, the error and a part of its message.
CASES = {
    **{
        f"10^12 terms by {method}": (f"convolve(x, y, method={method!r})", "MemoryError", "bytes")
        for method in ("auto", *METHODS)
    },
    "10^12 terms with a low hint": ("convolve(x, y, method='peel', k=10)", "MemoryError", "terms"),
    "10^12 terms under a limit": ("convolve(x, y, memory_limit=1 << 28)", "MemoryError", "convolve_pieces"),
    "10^12 sums": ("sumset(x.indices, y.indices)", "MemoryError", "terms"),
    "10^12 terms in pieces by hashing": ("convolve_pieces(x, y, method='peel')", "MemoryError", "'auto'"),
    **{
        f"a window of 5 * 10^9 terms by {options}": (
            f"convolve(u, v, window=(1, 2**62), {options})",
            "MemoryError",
            "e+09 terms",
        )
        for options in ("method='auto'", "method='peel', k=10", "method='direct', backend='numpy'")
    },
    "such a window of lags": ("correlate(u, v, window=(1, 2**62))", "MemoryError", "e+09 terms"),
    "such a window of sums": ("sumset(u.indices, v.indices, window=(1, 2**62))", "MemoryError", "e+09 terms"),
    "a narrow window by hashing": (
        "convolve(u, v, window=(1, 2**40), method='peel')",
        "MemoryError",
        "'auto'",
    ),
    "days of pairs": ("convolve(long, long, method='direct', backend='numpy')", "MemoryError", "days"),
    "tables of digits": ("convolve(*[[1 << 2 * 10**8]] * 2, method='peel')", "MemoryError", "working memory"),
    "to_dense": ("SparseVector([0, 2**50], [1, 1]).to_dense()", "MemoryError", "dense array"),
    "to_dense of wide values": ("SparseVector([2**50], [2**99]).to_dense()", "MemoryError", "dense array"),
    "asarray": ("np.asarray(SparseVector([0], [1.0], 2**50))", "MemoryError", "dense array"),
    "index of an input": ("convolve({2**62: 1}, [1])", "RangeError", "2**62"),
    "index of a result": ("convolve({2**61: 1}, {2**61: 1})", "RangeError", "2**62"),
    "negative index of a result": ("convolve({-2**61: 1, 0: 1}, {-2**61: 1})", "RangeError", "2**62"),
    "index of a power": ("power({0: 1, 2**40: 1}, 2**30)", "RangeError", "2**62"),
    "power with many wide terms": ("power([1, 1], 10**9)", "MemoryError", "power"),
    "power with one wide term": ("power([3], 10**15)", "MemoryError", "power"),
    "power whose terms cancel": ("power([1, -1], 10**6)", "MemoryError", "e+05 bits"),
    "power in a window": ("power([2, 1], 10**18, window=(0, 3))", "MemoryError", "1e+18 bits"),
    "power in the far window": (
        "power([1, 3], 10**15, window=(10**15 - 2, 10**16))",
        "MemoryError",
        "e+15 bits",
    ),
    "power in a middle window": ("power([1, 1], 10**9, window=(10**8, 10**8 + 1))", "MemoryError", "terms"),
    "power of thousands of digits": ("power([1, 1], 10**5000)", "RangeError", "bits>"),
    "such a power of one term": ("power([2], 10**5000)", "MemoryError", "bits"),
    "power modulo a prime": ("power([1, 1], 10**12, modulus=998244353)", "MemoryError", "e+11 terms"),
    "power modulo two": ("power([1, 1], 2**50 - 1, modulus=2)", "MemoryError", "e+15 terms"),
    "power modulo a power of two": ("power([1, 1], 2**50, modulus=2**64)", "MemoryError", "terms"),
    "power of floats": ("power([0.5, 0.5], 10**18)", "MemoryError", "terms"),
    "many wide factors": ("convolve_all(np.full((10**6, 2), 3))", "MemoryError", "terms"),
    "power with 10^12 terms": ("power(x, 3)", "MemoryError", "terms"),
    "fft on a huge span": ("convolve(far, far, method='fft')", "MemoryError", "'auto'"),
    "fft on a huge span, in floats": ("convolve(far, [0.5, 1], method='fft')", "MemoryError", "'auto'"),
    "fft on a huge span, in pieces": ("convolve_pieces(far, far, method='fft')", "MemoryError", "'auto'"),
}

_SCRIPT = """
import json, resource, time, numpy as np
from pathlib import Path
from gpuconv import *

def status(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])

rng = np.random.default_rng(0)
x, y = (SparseVector(rng.integers(0, 1 << 55, 10**6), np.ones(10**6, int)) for _ in range(2))
u, v = (SparseVector(rng.integers(-(2**61), 2**61, 10**5), np.ones(10**5, int)) for _ in range(2))
long = np.ones(1_500_000, int)
far = {0: 1, 1: 2, 2**50: 3}
convolve([1, 2], [3, 4], method="fft")
resource.setrlimit(resource.RLIMIT_AS, (status("VmSize") + (2 << 30),) * 2)
outcomes = {}
for name, call in CALLS.items():
    Path("/proc/self/clear_refs").write_text("5")
    before, start, error = status("VmRSS"), time.process_time(), None
    try:
        eval(call)
    except Exception as caught:
        error = type(caught).__name__, str(caught)
    outcomes[name] = error, time.process_time() - start, status("VmHWM") - before
assert convolve(far, far).to_dict() == {0: 1, 1: 4, 2: 4, 2**50: 6, 2**50 + 1: 12, 2**51: 9}
print(json.dumps(outcomes))
"""


@pytest.mark.slow
def test_work_past_the_limits_is_refused():
    """One test, so that all cases share one process however tests are shared out."""
    calls = {name: case[0] for name, case in CASES.items()}
    outcomes = json.loads(run_python(f"CALLS = {calls!r}\n{_SCRIPT}", seconds=300))
    for name, (_, kind, words) in CASES.items():
        error, cpu_seconds, growth = outcomes[name]
        assert error and error[0] == kind and words in error[1], (name, error)
        assert cpu_seconds < 5 and growth < 256 * MIB, (name, cpu_seconds, growth)


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_capped_memory_sets_the_default_limit(method):
    """With no memory_limit given, the product is split, and threads do not use up the address space."""
    script = f"""
import resource, psutil, numpy as np
from bench import inputs
from gpuconv import convolve, convolve_pieces
shape = ([2200] * 2, 1 << 40) if {method!r} == "direct" else ([1000] * 2, 1 << 21)
a, b = inputs.scattered(np.random.default_rng(0), *shape)
options = dict(method={method!r}, backend="cpu", workers=64)
convolve([1, 2], [3, 4], **options | dict(method="fft"))
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (200 << 20),) * 2)
sums = [piece.values.sum() for piece in convolve_pieces(a, b, **options)]
print(len(sums) > 1, sum(sums) == a.values.sum() * b.values.sum())
"""
    assert run_python(script).split() == ["True", "True"]


@pytest.mark.parametrize(
    "allocate",
    [lambda: np.empty(1 << 60, np.uint8), lambda: bytearray(1 << 60), lambda: np.empty(1).resize(1 << 57)],
)
def test_a_failed_allocation_says_what_to_do(monkeypatch, planned, allocate):
    monkeypatch.setitem(IMPLEMENTATIONS, "direct", lambda *_: allocate())
    for function in (convolve, lambda *x, **options: list(convolve_pieces(*x, **options))):
        with pytest.raises(MemoryError, match=r"ran out of memory.*memory_limit") as caught:
            function([1, 2], [3, 4], method="direct", backend="cpu", memory_limit=1 << 28)
        assert caught.type is MemoryError
