"""memory_limit, against the real peak memory of a fresh process."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

MIB = 1 << 20

# Writing 5 to clear_refs resets the peak, so that making the operands does not count.
_MEASURE = """
import itertools, json, re, numpy as np
from pathlib import Path
from bench import inputs
from bench.pieces import Points
from gpuconv import SparseVector, convolve, convolve_pieces
from gpuconv.backends.host_memory import trim_heap
from gpuconv.paths import PATHS, current_table

def status(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])

def vector(values):
    return SparseVector(np.arange(len(values)), values)

def spread(count, reach):
    return SparseVector(rng.integers(1 - reach, reach, count), np.ones(count, int))

rng = np.random.default_rng(0)
a, b = {operands}
options = dict(workers=2, seed=0) | {options!r}
if options.get("method", "auto") != "auto":  # a product that needs no plan might fit whole
    current_table.set(PATHS.forcing(["planned"], 1))
convolve([1, 2], [3, 4], method="fft", backend=options["backend"])  # imports are not working memory
if options["memory_limit"] == "least":
    try:
        convolve_pieces(a, b, **options | dict(memory_limit=1))
    except MemoryError as error:
        options["memory_limit"] = int(re.search(r"would do is memory_limit=(\\d+)", str(error))[1])
trim_heap()
Path("/proc/self/clear_refs").write_text("5")
before = status("VmRSS")
terms, total, agrees = 0, 0, None
if {in_pieces}:
    for piece in itertools.islice(convolve_pieces(a, b, **options), {most_pieces}):
        terms, total, report = terms + piece.nnz, total + piece.values.sum(), piece.report
        del piece
    growth = status("VmHWM") - before
    agrees = bool(abs(total / (a.values.sum() * b.values.sum()) - 1) < 1e-12)
else:
    result = convolve(a, b, **options)
    growth = status("VmHWM") - before
    terms, report, points = result.nnz, result.report, Points(rng, 1 << 62)
    sides = zip(points.pairs, *map(points.evaluate, (a, b, result)))
    agrees = all((x * y - z) % prime == 0 for (prime, _), x, y, z in sides)
print(json.dumps(dict(
    growth=growth, limit=options["memory_limit"], terms=terms, parts=report.parts, agrees=agrees
)))
"""


def run_python(code, seconds=900):
    """The output of a script in a process of its own."""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=root, capture_output=True, text=True, timeout=seconds, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_measured(operands, in_pieces, most_pieces=None, **options):
    script = _MEASURE.format(operands=operands, options=options, in_pieces=in_pieces, most_pieces=most_pieces)
    return json.loads(run_python(script))


def measure(operands, method, limit, in_pieces, backend="cpu"):
    found = run_measured(operands, in_pieces, method=method, memory_limit=limit, backend=backend)
    assert found["agrees"] and found["parts"] > 1
    return found


def test_peeling_adds_only_the_result_and_one_copy():
    found = measure("inputs.lattice(rng, [30_000] * 2, 46, span_bits=50)", "peel", 32 * MIB, False)
    assert 7e5 < found["terms"] < 7.6e5
    assert found["growth"] <= 32 * MIB + 2 * 16 * found["terms"]


def test_peeling_holds_under_a_hundred_bytes_a_term():
    operands = "inputs.lattice(rng, [30_000] * 2, 58, span_bits=50)"
    found = run_measured(operands, False, method="peel", memory_limit=None, backend="cpu")
    assert found["agrees"] and found["parts"] == 1 and found["growth"] < 100 * found["terms"], found


def test_direct_adds_only_the_result_and_one_copy():
    found = measure("inputs.scattered(rng, [1500] * 2)", "direct", 16 * MIB, False)
    assert found["growth"] <= 16 * MIB + 2 * 16 * found["terms"]


@pytest.mark.parametrize(
    ("operands", "method", "limit", "backend"),
    [
        ("inputs.scattered(rng, [1000] * 2)", "direct", "least", "cpu"),
        ("spread(2000, 2**61), spread(2000, 2**61)", "auto", 16 * MIB, "cpu"),
        ("inputs.scattered(rng, [100_000, 20])", "direct", 24 * MIB, "cpu"),
        ("inputs.scattered(rng, [600] * 2)", "direct", 24 * MIB, "numpy"),
        ("inputs.scattered(rng, [20_000] * 2, 1 << 18)", "fft", "least", "cpu"),
        ("inputs.scattered(rng, [200_000] * 2, 1 << 20)", "fft", 48 * MIB, "cpu"),
        ("vector(rng.random(1 << 20)), vector(rng.random(500))", "fft", "least", "cpu"),
        ("vector(rng.random(1 << 18)), vector(rng.random(1 << 18))", "fft", "least", "cpu"),
        ("vector(rng.random(200_000) + 1j), vector(rng.random(200_000) - 2j)", "fft", 80 * MIB, "cpu"),
        ("inputs.lattice(rng, [8000] * 2, 44)", "direct", 32 * MIB, "cpu"),
        ("inputs.lattice(rng, [8000] * 2, 32, span_bits=50)", "peel", 16 * MIB, "cpu"),
        # Hashing transforms many lengths, and SciPy keeps a plan for each.
        ("inputs.scattered(rng, [600] * 2)", "peel", 12 * MIB, "cpu"),
        ("inputs.scattered(rng, [600] * 2)", "peel", 32 * MIB, "cpu"),
        ("inputs.lattice(rng, [1500] * 2, 16, span_bits=50)", "iterative", 16 * MIB, "cpu"),
        ("inputs.lattice(rng, [300] * 2, 10, span_bits=50)", "median", 16 * MIB, "cpu"),
    ],
)
def test_pieces_take_no_more_than_the_limit(operands, method, limit, backend):
    """With no result to keep, nothing hides an excess."""
    found = measure(operands, method, limit, True, backend)
    assert found["growth"] <= found["limit"], found


@pytest.mark.parametrize(
    ("operands", "limit", "options"),
    [
        ("inputs.lattice(rng, [300_000] * 2, 100, span_bits=50)", 128 * MIB, {}),  # 8 million terms
        ("vector(rng.random(1 << 20)), vector(rng.random(1 << 20))", 140 * MIB, {"workers": 16}),
        ("inputs.scattered(rng, [30_000] * 2)", 64 * MIB, {"workers": 64, "method": "direct"}),
        ("spread(30_000, 2**62), spread(30_000, 2**62)", "least", {"window": (0, 2**57)}),  # several factors
        ("inputs.scattered(rng, [100_000] * 2)", "least", {"method": "direct"}),  # a great many parts
        ("inputs.scattered(rng, [400] * 2, 500, bits=2000)", "least", {"backend": "numpy"}),
    ],
)
def test_the_plan_and_first_piece_of_long_work_keep_the_limit(operands, limit, options):
    found = run_measured(operands, True, 1, memory_limit=limit, **{"backend": "cpu"} | options)
    assert found["terms"] and found["growth"] <= found["limit"], found


_GAPS = """
import numpy as np, psutil
from gpuconv.execution.calls import open_context
from gpuconv.execution.settings import Settings
from gpuconv.paths import PATHS

run = open_context(Settings(PATHS, backend="cpu", memory_limit={limit}))
before = psutil.Process().memory_info().rss
blocks = [np.ones(64 << 10, np.uint8) for _ in range(512)]
blocks = blocks[15::16]
with run.stage("next"):
    print(psutil.Process().memory_info().rss - before)
"""


def test_gaps_in_the_heap_are_given_back_only_near_the_limit():
    """Of 32 MiB, two are still in use, scattered so that the allocator keeps the rest."""
    assert int(run_python(_GAPS.format(limit=40 * MIB))) < 8 * MIB
    assert int(run_python(_GAPS.format(limit=400 * MIB))) > 24 * MIB


_READING = """
import re, numpy as np
from pathlib import Path
from gpuconv import SparseBatch, convolve, convolve_batch, correlate, power

def status(field):
    return 1024 * int(Path("/proc/self/status").read_text().split(field + ":")[1].split()[0])

def growth(work):
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    try:
        outcome = work()
    except MemoryError as error:
        outcome = error
    assert status("VmHWM") - before < 16 << 20, status("VmHWM") - before
    return outcome

options = dict(memory_limit=16 << 20, backend="cpu")
convolve([2**70, 2], [3, 4], method="fft")
for dtype in np.int8, np.float32, np.float64, ">i4":
    a = np.ones(6 * 10**6, dtype)
    refusal = str(growth(lambda: convolve(a, [1, 1], **options)))
    a[7:-1] = 0
    assert growth(lambda: convolve(a, [1, 1], **options)).nnz == 10
    assert growth(lambda: correlate([1], a, **options)).to_dict()[1 - len(a)] == 1
    assert growth(lambda: power(a, 1, **options)).nnz == 8
a = np.ones(10**6, np.int8)
named = re.findall(r"memory_limit=(\\d+)", str(growth(lambda: convolve(a, [1, 1], **options))))[-1]
assert convolve(a, [1, 1], memory_limit=int(named)).nnz == len(a) + 1
# Many rows whose pairs are far more than their terms.
row = {(i << 40) + j: 1 for i in range(10) for j in range(10)}
rows = SparseBatch([row] * 400)
assert len(growth(lambda: convolve_batch(rows, rows, **options)).indices) == 400 * 19 * 19
"""


def test_the_limit_covers_reading_long_arrays_and_the_room_of_many_rows():
    assert run_python(_READING) == ""
