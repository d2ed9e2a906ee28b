"""The Dockerfile's steps, followed without Docker, in a clean virtual environment.

Only the base image and the step that installs system packages and adds the user are left out.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from string import Template

import pytest

from .test_install import ROOT

pytestmark = pytest.mark.slow


def instructions():
    text = re.sub(r"(?m)^#.*\n", "", (ROOT / "Dockerfile").read_text()).replace("\\\n", " ")
    return [tuple(line.split(maxsplit=1)) for line in text.splitlines() if line]


def is_ignored(path):
    patterns = (ROOT / ".dockerignore").read_text().split()
    return any(path.match(p[3:]) if p.startswith("**/") else path == ROOT / p for p in patterns)


def copy(arguments, folder):
    def left_out(parent, names):
        return [name for name in names if is_ignored(Path(parent, name))]

    *sources, target = (word for word in arguments.split() if not word.startswith("--"))
    for source in (ROOT / name for name in sources):
        assert not is_ignored(source)
        if source.is_dir():
            shutil.copytree(source, folder / target, ignore=left_out)
        else:
            shutil.copy(source, folder / target)


def test_the_base_is_pinned_and_the_report_runs_as_a_user():
    last = dict(instructions())
    major, minor = re.fullmatch(
        r"nvidia/cuda:(\d+)\.(\d+)\.\d+-runtime-ubuntu\d+\.\d+", last["FROM"]
    ).groups()
    commands = " ".join(arguments for name, arguments in instructions() if name == "RUN")
    assert f"cuda-cudart-dev-{major}-{minor} " in commands
    assert f"cuda{major}]" in commands
    # The image names the tests' packages itself, all but those that compile without a GPU or build wheels.
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["test"]
    names = {re.match(r"[\w-]+", line)[0] for line in needed if "cuda" not in line}
    assert names - {"gpuconv", "pytest-xdist", "build"} <= set(commands.split())
    assert int(last["USER"]) > 0
    assert f"--uid {last['USER']} " in commands
    assert json.loads(last["CMD"]) == ["python", "-m", "bench.report"]


def test_its_install_and_run_commands_work(tmp_path, hasty):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), variables["PATH"]])
    variables["PIP_COMPILE"] = "false"  # bytecode for all of SciPy, CuPy and Matplotlib is slow to make
    variables |= hasty | {"CUDA_VISIBLE_DEVICES": ""}
    folder = tmp_path

    def shell(command, status=0):
        done = subprocess.run(command, shell=True, cwd=folder, env=variables, capture_output=True, text=True)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    for name, given in instructions():
        if name in ("FROM", "USER") or given.startswith("apt-get"):
            continue
        arguments = re.sub(r"(?<![^\s=])/", f"{tmp_path}/", given)  # absolute paths move to the new root
        if name == "WORKDIR":
            folder /= arguments
            folder.mkdir(parents=True)
        elif name == "ENV":
            key, value = arguments.split("=")
            variables[key] = Template(value).substitute(variables)
        elif name == "COPY":
            copy(arguments, folder)
        elif name == "RUN":
            shell(arguments)
        else:
            assert name == "CMD"
            command = shlex.join(json.loads(arguments))

    homes = shell("python -c 'import cupy, gpuconv; print(cupy.__file__, gpuconv.__file__)'").split()
    assert [Path(home).is_relative_to(tmp_path / "opt/venv") for home in homes] == [True, True]
    assert "There is no usable GPU" in shell(command, status=1)
    assert "backend 'cuda'" in (folder / "gpuconv-report.txt").read_text()
    # The steps that a GPU would run find all that they import.
    assert re.search(r"\n\d+ skipped[^\n]*\nNo test passed", shell("python -m bench.gpu_tests", status=1))
    assert "batch-2000x500" in shell("python -m bench.gpu --help")
