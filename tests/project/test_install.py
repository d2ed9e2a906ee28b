"""Installed as a user would install it, gpuconv runs outside the checkout."""

import os
import re
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
NOT_SOURCE = (".git", ".venv", ".*_cache", "__pycache__", "*.egg-info", "*.so", "build", "dist")
_STRICT_ARITHMETIC = """
import sys, gpuconv
try:
    gpuconv.convolve([1.0, float("nan")], [1.0], backend="cpu")
except ValueError as error:
    print(str(error).partition(";")[0])
print(sys.float_info.min / 2 > 0)
"""


def run(*command, cwd, **variables):
    done = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    return shutil.copytree(ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(*NOT_SOURCE))


def install(requirement, source, **variables):
    """Installs gpuconv alone and removes `source`. Returns a Python that borrows only the dependencies."""
    folder = source.parent
    target = folder / "installed"
    pip = (sys.executable, "-m", "pip", "install", "--no-deps", "--no-cache-dir", "--target", target)
    run(*pip, requirement, cwd=folder, **variables)
    shutil.copy(source / "examples" / "demo.py", folder)
    shutil.rmtree(source)
    path = os.pathsep.join([str(target), *site.getsitepackages()])

    def python(*arguments):
        # -S keeps out the import hook of an editable install. No GPU, so that "auto" means the host.
        return run(sys.executable, "-S", *arguments, cwd=folder, PYTHONPATH=path, CUDA_VISIBLE_DEVICES="")

    assert Path(python("-c", "import gpuconv; print(gpuconv.__file__)").strip()).is_relative_to(target)
    return python


def backends_in_demo(python):
    return re.findall(r"on backend (\w+)\n.*: agrees", python("demo.py"))


def test_from_a_wheel(source, tmp_path, hasty):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, source, cwd=tmp_path, **hasty)  # via the sdist
    (wheel,) = tmp_path.glob("*.whl")
    expected = {"gpuconv/py.typed"}
    expected |= {path.relative_to(source).as_posix() for path in source.glob("gpuconv/**/*.py")}
    expected |= {f"gpuconv/{path.relative_to(source).as_posix()}" for path in source.glob("kernels/**/*.*")}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if not re.search(r"\.dist-info/|\.so$", name)} == expected
    assert backends_in_demo(install(wheel, source)) == ["cpu", "cpu"]


def test_from_a_git_url(source, hasty):
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "All files"]):
        run(*git, *arguments, cwd=source)
    # Flags that give up IEEE arithmetic must not reach the kernels, nor the process that loads them.
    flags = dict.fromkeys(("CFLAGS", "CXXFLAGS", "LDFLAGS"), "-ffast-math -funsafe-math-optimizations -Ofast")
    python = install(f"git+{source.as_uri()}", source, **hasty, **flags)
    assert backends_in_demo(python) == ["cpu", "cpu"]
    assert python("-c", _STRICT_ARITHMETIC).splitlines() == ["a has NaN at index 1", "True"]


def test_with_no_compiler(source, tmp_path):
    missing = str(tmp_path / "no-compiler")
    python = install(source, source, CC=missing, CXX=missing)
    assert backends_in_demo(python) == ["numpy", "numpy"]
    output = python("-m", "gpuconv", "selftest", "--case", "small_integers-peel")
    assert re.search(r"cpu: not available: .*Install a C\+\+17 compiler", output)


@pytest.mark.parametrize("has_driver", [False, True])
def test_cupy_is_imported_only_when_it_is_needed(tmp_path, has_driver):
    script = f"""
import sys, gpuconv
gpuconv.backends.may_have_driver = lambda: {has_driver}
print("cupy" in sys.modules)
gpuconv.convolve([1, 2], [3, 4], method="peel")
print("cupy" in sys.modules)
gpuconv.convolve(range(10**5), range(10**5))
print("cupy" in sys.modules)
"""
    assert run(sys.executable, "-c", script, cwd=tmp_path).split() == ["False", "False", str(has_driver)]
