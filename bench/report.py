"""Runs the self-test, the GPU tests and the benchmark on a GPU, and writes one report to attach to a bug."""

import argparse
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from .anonymous import anonymous

ROOT = Path(__file__).resolve().parents[1]
NO_GPU = "There is no usable GPU, so nothing was tested or timed."
SIMULATED = "This is the simulator, not a GPU. Its times mean nothing."

_QUICK_CASES = ("--case=small_integers-peel", "--case=real_floats-fft")
_QUICK_TESTS = ("tests/backends/test_cuda_arrays.py", "-k", "misaligned or subnormal or wide_integers")
_QUICK_WORKLOADS = ("--quick", "--only", "floats-1e3", "complex-1e6", "batch-2000x500", "scattered-30")

Say = Callable[[str], None]


def steps(quick: bool, simulator: bool) -> dict[str, list[str]]:
    """The arguments of Python for each. Each has its own process, as a kernel's fault ends CUDA in it."""
    module = ["-m", "tests.simulator"] if simulator else ["-m"]
    return {
        "GPU": [*module, "bench.find_gpu"],
        "self-test": [*module, "gpuconv", "selftest", "--backend=cuda", *_QUICK_CASES * quick],
        "tests": ["-m", "bench.gpu_tests", *["--simulator"] * simulator, *_QUICK_TESTS * quick],
        "benchmark": [*module, "bench.gpu", *_QUICK_WORKLOADS * quick],
    }


def _outcome(arguments: list[str], say: Say) -> str:
    with subprocess.Popen(
        [sys.executable, "-u", "-X", "faulthandler", *arguments],
        cwd=ROOT,
        env=os.environ | {"PYTHONIOENCODING": "utf-8", "NO_COLOR": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                say(line.rstrip())
        except KeyboardInterrupt:
            process.kill()
            return "FAILED: interrupted"
    return f"FAILED with exit status {process.returncode}" if process.returncode else "passed"


def run_steps(commands: dict[str, list[str]], say: Say) -> bool:
    """Whether all passed. Ctrl-C ends one step, so the rest still run after a step that hangs."""
    outcomes = dict.fromkeys(commands, "not run")
    for name, arguments in commands.items():
        say(f"\n== {name}: python {' '.join(arguments)}")
        outcomes[name] = _outcome(arguments, say)
        if outcomes["GPU"] != "passed":
            say(NO_GPU)
            break
    say("\n== summary")
    for name, outcome in outcomes.items():
        say(f"{name}: {outcome}")
    return set(outcomes.values()) == {"passed"}


def main(given: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m bench.report", description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("gpuconv-report.txt"), help="the file to write")
    parser.add_argument("--quick", action="store_true", help="a sample of each step, at tiny sizes")
    parser.add_argument("--simulator", action="store_true", help="test this command without a GPU")
    arguments = parser.parse_args(given)
    try:
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        file = arguments.output.open("w", encoding="utf-8")
    except OSError as error:
        parser.error(f"cannot write the report: {error}")

    def say(line: str) -> None:
        """Line by line, so that a report survives a machine that stops."""
        for stream in (file, sys.stdout):
            print(anonymous(line, ROOT), file=stream, flush=True)

    with file:
        say("gpuconv's GPU report")
        if arguments.simulator:
            say(SIMULATED)
        if arguments.quick:
            say("This is a sample of each step, at sizes too small to time.")
        passed = run_steps(steps(arguments.quick, arguments.simulator), say)
    print(f"The report is in {arguments.output}", file=sys.stderr)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
