"""Progress, logging, the report and the package's surface."""

import inspect
import logging
import re
import subprocess
import sys
from importlib import metadata, resources
from pathlib import Path

import pytest

import gpuconv
from gpuconv import convolve, convolve_nd, convolve_pieces, correlate, power, sumset
from gpuconv.api.options import OPTIONS

CALLS = {
    "convolve": lambda **options: convolve([1, 2], [3, 4], **options),
    "convolve_pieces": lambda **options: list(convolve_pieces([1, 2], [3, 4], **options)),
    "correlate": lambda **options: correlate([1, 2], [3, 4], **options),
    "power": lambda **options: power([1, 2], 5, **options),
    "sumset": lambda **options: sumset([1, 2], [3, 4], **options),
    "convolve_nd": lambda **options: convolve_nd({(1, 2): 3}, {(3, 4): 5}, **options),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_bar_only_when_asked(capsys, name):
    CALLS[name](backend="cpu")
    assert tuple(capsys.readouterr()) == ("", "")
    CALLS[name](backend="cpu", progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "gpuconv: 100%" in err


def test_a_failed_call_does_not_show_a_full_bar(capsys):
    with pytest.raises(ValueError, match="overflows"):
        convolve([1e200], [1e200], progress=True)
    err = capsys.readouterr().err
    assert "gpuconv" in err
    assert "100%" not in err


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("method", ["direct", "peel"])
def test_the_planners_choice_is_logged(caplog, name, method):
    with caplog.at_level(logging.INFO, "gpuconv"):
        CALLS[name](backend="cpu", method=method)
    assert any(f"{method} on cpu" in message for message in caplog.messages)
    assert all(record.levelno <= logging.INFO for record in caplog.records)


def test_it_is_silent_and_imports_little():
    script = """
import logging, sys, gpuconv
assert not {"cupy", "tqdm", "distributed", "sparse", "pandas"} & set(sys.modules)
assert gpuconv.convolve([1, 2], [3], method="peel").to_dict() == {0: 3, 1: 6}
assert not logging.getLogger().handlers
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_the_report():
    report = convolve({0: 0.1, 10**9: 2.0, 7: 1.0}, [1.5, 2.5], method="iterative", backend="cpu").report
    assert (report.method, report.backend, report.parts) == ("iterative", "cpu", 1)
    assert report.levels == len(report.primes) > 0
    assert all(prime % d for level in report.primes for prime in level for d in range(2, min(prime, 1000)))
    assert {"fold", "fft", "check"} <= report.times.keys()
    assert min(report.times.values()) >= 0
    text = str(report)
    assert re.search(r"method +iterative on cpu", text)
    assert f"{report.error_bound:.3g}" in text
    assert re.search(r"time: fft +[\d.]+ ms", text)
    assert "\n" not in repr(report)
    assert "0 (exact)" in str(convolve([1], [1]).report)


def test_version_and_types():
    assert gpuconv.__version__ == metadata.version("gpuconv")
    assert resources.files("gpuconv").joinpath("py.typed").is_file()


@pytest.mark.parametrize("name", gpuconv.__all__)
def test_every_public_name_is_documented(name):
    reference = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    public = getattr(gpuconv, name)
    assert public.__doc__ and f"\n::: gpuconv.{name}\n" in reference
    if inspect.isclass(public) and not issubclass(public, Exception):
        members = [member for member in dir(public) if not member.startswith("_")]
        undocumented = [member for member in members if not getattr(public, member).__doc__]
        assert [member for member in undocumented if not re.search(rf"\b{member}\b", public.__doc__)] == []


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_has_a_line_in_the_reference(name):
    assert f"\n| `{name}` | " in (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
