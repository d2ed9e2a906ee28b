"""Each kernel against its NumPy specification, on the launches of the self-test's cases."""

import numpy as np
import pytest

from gpuconv.backends import cpu, host_library, make_backend, spec
from gpuconv.backends.kernel import KERNELS
from gpuconv.selftest.cases import CASES
from gpuconv.selftest.shadow import shadowing

LEVEL = host_library.host_functions()["instruction_level"]()
BUILDS = [name for name, level in host_library.BUILDS.items() if level <= LEVEL]


def confirmed_kernels(backend):
    with shadowing(backend) as launches:
        for case in CASES.values():
            case(backend)
    return set(launches)


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDS)
def test_each_host_build_meets_the_specifications(build, monkeypatch):
    functions = host_library.open_build(build)
    monkeypatch.setattr(cpu, "host_functions", lambda: functions)
    assert confirmed_kernels("cpu") == set(KERNELS)


@pytest.mark.usefixtures("cupy")
def test_the_cuda_kernels_meet_the_specifications():
    assert confirmed_kernels("cuda") == set(KERNELS)


@pytest.mark.parametrize(
    "arguments",
    [
        (np.zeros(4), 0),
        (np.zeros(8, np.int64)[::2], 0),
        (np.zeros(40, np.uint8)[4:36].view(np.int64), 0),
        (np.frombuffer(bytes(32), np.int64), 0),
        (np.zeros((1, 1, 4), np.int64), 0),
        ([0, 0], 0),
        (np.zeros(4, np.int64), 0.5),
        (np.zeros(4, np.int64), 2**63),
    ],
)
def test_the_host_refuses_arguments_that_do_not_fit(arguments):
    with pytest.raises((TypeError, ValueError, OverflowError)):
        make_backend("cpu").launch(spec.indices.count_up, *arguments)
    assert not np.any(arguments[0])
