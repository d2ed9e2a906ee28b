"""`python -m gpuconv selftest` passes on a sound installation, and fails on each kind of fault."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy

import gpuconv
from gpuconv.__main__ import main
from gpuconv.backends import cpu
from gpuconv.backends.kernel import KERNELS
from gpuconv.errors import BackendError
from gpuconv.selftest import cases, runner
from gpuconv.selftest.shadow import difference

from ..oracle import METHODS

ROOT = Path(__file__).parents[2]


def only_cases(monkeypatch, *names):
    monkeypatch.setattr(runner, "CASES", {name: cases.CASES[name] for name in names})


def plant(monkeypatch, kinds, fault):
    """Applies `fault(output, launch)` to the first kernel with an output of such a kind. Returns its name."""
    sound, victim = cpu.CpuBackend.launch, []

    def launch(self, kernel, *arguments):
        output = arguments[0]
        if isinstance(output, np.ndarray) and output.dtype.kind in kinds and victim in ([], [kernel.name]):
            victim[:] = [kernel.name]
            fault(output, lambda: sound(self, kernel, *arguments))
        else:
            sound(self, kernel, *arguments)

    monkeypatch.setattr(cpu.CpuBackend, "launch", launch)
    return victim


def flip_a_bit(output, launch):
    launch()
    output.reshape(-1).view(np.uint8)[0] ^= 1


def drift(output, launch):
    launch()
    output *= 1 + 1e-10


def write_nothing(output, launch):
    pass


@pytest.mark.slow
def test_the_command_passes_and_says_what_it_ran_on():
    command = [sys.executable, "-m", "gpuconv", "selftest"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for text in (
        f"gpuconv {gpuconv.__version__}",
        f"numpy {np.__version__}, scipy {scipy.__version__}",
        "\ncuda: ",
        f"cpu: {len(KERNELS)} kernels agree",
        f"cpu: {len(cases.CASES)} cases agree",
        f"numpy: {len(cases.CASES)} cases agree",
        "selftest passed",
    ):
        assert text in done.stdout


def test_the_cases_name_every_method():
    assert {f"small_integers-{method}" for method in METHODS} <= cases.CASES.keys()


@pytest.mark.parametrize(("kinds", "fault"), [("iu", flip_a_bit), ("fc", drift), ("iu", write_nothing)])
def test_a_planted_fault_is_traced_to_its_kernel(kinds, fault, monkeypatch, capsys):
    only_cases(monkeypatch, "real_floats-fft")
    # A fault is planted only under the shadow, which stops it before another kernel reads it.
    shadowing, victims = runner.shadowing, []

    def planting(name):
        victims.append(plant(monkeypatch, kinds, fault))
        return shadowing(name)

    monkeypatch.setattr(runner, "shadowing", planting)
    assert main(["selftest", "--backend", "cpu"]) == 1
    assert f"cpu: FAILED: real_floats-fft: KernelMismatch: kernel {victims[0][0]}(" in capsys.readouterr().out


def test_a_mismatch_becomes_the_exit_status():
    script = """
import runpy
from gpuconv.selftest import floats, integers
sound = floats.convolve
floats.convolve = integers.convolve = lambda a, b, **options: sound(a, {j: 2 * b[j] for j in b}, **options)
runpy.run_module("gpuconv", run_name="__main__")
"""
    command = [sys.executable, "-c", script, "selftest", "--backend", "numpy"]
    command += ["--case", "small_integers-peel", "--case", "floats_in_fixed_point"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1
    assert "numpy: FAILED: small_integers-peel: Mismatch: entry" in done.stdout
    assert "numpy: FAILED: floats_in_fixed_point: Mismatch:" in done.stdout
    assert done.stdout.endswith("selftest FAILED\n")


def test_a_kernel_that_no_case_reaches_is_a_failure(monkeypatch, capsys):
    only_cases(monkeypatch, "real_floats-fft")
    monkeypatch.setattr(runner, "KERNELS", ["measure_floats", "newcomer"])
    assert main(["selftest", "--backend", "cpu"]) == 1
    assert "cpu: FAILED: no case confirmed these kernels: newcomer\n" in capsys.readouterr().out


def test_a_backend_that_cannot_run_fails_only_when_it_is_named(monkeypatch, capsys):
    def refuse(name):
        if name != "numpy":
            raise BackendError("it is absent")

    monkeypatch.setattr(runner, "make_backend", refuse)
    only_cases(monkeypatch, "small_integers-direct")
    assert main(["selftest"]) == 0
    assert "cpu: not available: it is absent" in capsys.readouterr().out
    assert main(["selftest", "--backend", "cpu", "--backend", "numpy"]) == 1
    assert "cpu: FAILED: it is absent" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("found", "expected", "by_row", "agrees"),
    [
        ([[1.0], [1e-17]], [[1 + 2e-16], [0.0]], False, True),
        ([[1e30], [7.0]], [[1e30], [8.0]], True, False),
        ([np.nan, np.inf, 1.0], [np.nan, np.inf, 1 + 2e-16], False, True),
        ([np.inf, 1.0], [np.inf, 2.0], False, False),
        ([np.nan], [1.0], False, False),
        ([1.0], [np.nan], False, False),
    ],
)
def test_the_tolerance_for_floats(found, expected, by_row, agrees):
    assert (difference("sums", np.array(found), np.array(expected), by_row) is None) == agrees


def test_words_are_compared_exactly_even_if_they_hold_floats():
    found, expected = (np.array([1.0, x]).view(np.uint64) for x in (1.0, 1 + 2e-16))
    assert "rows[1]" in difference("rows", found, expected, by_row=False)
