"""`python -m bench.report`: on the simulator, without a GPU, and with steps that fail."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bench import report
from bench.anonymous import anonymous


def run_command(output, *arguments):
    command = [sys.executable, "-m", "bench.report", "--output", output, *arguments]
    variables = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(command, cwd=report.ROOT, env=variables, capture_output=True, text=True)
    assert done.stdout == output.read_text(), done.stderr
    return done.returncode, done.stdout


@pytest.mark.slow
def test_it_runs_end_to_end_on_the_simulator(tmp_path):
    status, text = run_command(tmp_path / "report.txt", "--quick", "--simulator")
    assert status == 0, text
    assert "This is the simulator, not a GPU. Its times mean nothing.\n" in text
    assert "GPU 0: simulator" in text
    assert "cuda: 2 cases agree" in text
    assert re.search(r"^[1-9]\d* passed", text, re.MULTILINE)
    for workload, times in (("floats-1e3", 2), ("batch-2000x500", 2), ("scattered-30", 1)):
        assert re.search(rf"^{workload}( +[\d.e-]+){{{times}}}$", text, re.MULTILINE)
    assert text.endswith("GPU: passed\nself-test: passed\ntests: passed\nbenchmark: passed\n")


def test_it_says_that_there_is_no_gpu(tmp_path):
    status, text = run_command(tmp_path / "new" / "report.txt")
    assert status == 1
    assert "backend 'cuda'" in text
    assert "There is no usable GPU" in text
    assert text.endswith("self-test: not run\ntests: not run\nbenchmark: not run\n")


def test_a_step_that_fails_or_dies_is_reported_without_names_and_the_rest_run(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "ada"))
    monkeypatch.setenv("LOGNAME", "lovelace")
    scripts = {
        "GPU": "pass",
        "raises": "import os; raise OSError(os.environ['HOME'] + '/x', os.environ['LOGNAME'], os.getcwd())",
        "dies": "import os; print('last' + ' words'); os._exit(9)",
        "works": "pass",
    }
    monkeypatch.setattr(report, "steps", lambda *_: {name: ["-c", code] for name, code in scripts.items()})
    assert report.main(["--output", str(tmp_path / "report.txt")]) == 1
    text = (tmp_path / "report.txt").read_text()
    assert "OSError: [Errno ~/x] <user>: '<checkout>'" in text
    assert "last words" in text
    assert text.endswith(
        "raises: FAILED with exit status 1\ndies: FAILED with exit status 9\nworks: passed\n"
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("/tmp/pytest-of-ada/a and ada_2", "/tmp/pytest-of-<user>/a and <user>_2"),
        ("/home/other/.cupy /Users/other/x", "~/.cupy ~/x"),
        ("/src/ada/gpuconv/bench", "<checkout>/bench"),
        ("adaptive metadata 1/2", "adaptive metadata 1/2"),
    ],
)
def test_names_go_and_other_words_stay(text, expected, monkeypatch):
    monkeypatch.setenv("HOME", "/")
    monkeypatch.setenv("LOGNAME", "ada")
    assert anonymous(text, Path("/src/ada/gpuconv")) == expected
