"""Each kernel against its NumPy specification, on the launches of the self-test's cases."""

import ctypes
import inspect
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

from gpuconv.backends import cpu, spec
from gpuconv.backends.host_library import declare_functions
from gpuconv.backends.sources import kernel_signatures
from gpuconv.selftest.cases import CASES
from gpuconv.selftest.shadow import shadowing


def host_build(name):
    return ctypes.CDLL(str(Path(cpu.__file__).with_name(name + EXTENSION_SUFFIXES[0])))


BUILDS = ["_host", "_host_avx2"] if host_build("_host").supports_avx2() else ["_host"]


def confirmed_kernels(backend):
    with shadowing(backend) as launches:
        for case in CASES.values():
            case(backend)
    return set(launches)


@pytest.mark.parametrize("build", BUILDS)
def test_each_host_build_meets_the_specifications(build, monkeypatch):
    functions = declare_functions(host_build(build))
    monkeypatch.setattr(cpu, "host_functions", lambda: functions)
    assert confirmed_kernels("cpu") == set(kernel_signatures())


@pytest.mark.usefixtures("cupy")
def test_the_cuda_kernels_meet_the_specifications():
    assert confirmed_kernels("cuda") == set(kernel_signatures())


@pytest.mark.parametrize("kernel", kernel_signatures())
def test_a_specification_has_its_kernels_parameters(kernel):
    names = [parameter.name for parameter in kernel_signatures()[kernel].parameters]
    assert list(inspect.signature(spec._SPECIFICATIONS[kernel]).parameters) == ["items", *names]
