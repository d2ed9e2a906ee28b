"""Whatever Python passes, a kernel either refuses it or stays within its arrays.

The launches of the self-test are repeated with one argument spoilt at a time.
"""

from collections import defaultdict
from contextlib import suppress
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

import gpuconv
from gpuconv.backends import cpu, host_convolver, make_backend, spec
from gpuconv.backends.host_library import host_functions
from gpuconv.backends.kernel import KERNELS
from gpuconv.selftest.cases import CASES

from ..simulator.machine import Fault

FUNCTIONS = sorted([*KERNELS, "argsort", "convolve_planes", "merge_pairs"])
LAUNCHES_KEPT = 6
MARGIN, CANARY = 1 << 14, 0x5A


def leaves(argument, path=()):
    if isinstance(argument, tuple):
        for number, field in enumerate(argument):
            yield from leaves(field, (*path, number))
    else:
        yield path, argument


def mapped(argument, change, path=()):
    if isinstance(argument, tuple):
        return tuple(mapped(field, change, (*path, number)) for number, field in enumerate(argument))
    return change(path, argument)


@cache
def recorded_launches():
    """For each function of the host, copies of its arguments in a few launches of different shapes."""
    launches = defaultdict(dict)

    def recording(name, function):
        def call(*arguments):
            form = tuple(np.shape(x)[1:] if np.size(x) else None for _, x in leaves(arguments))
            if len(launches[name]) < LAUNCHES_KEPT and form not in launches[name]:
                launches[name][form] = mapped(arguments, lambda _, x: x.copy() if np.ndim(x) else x)
            return function(*arguments)

        return call

    functions = {name: recording(name, host_functions()[name]) for name in FUNCTIONS}
    with (
        patch.object(cpu, "host_functions", lambda: functions),
        patch.object(host_convolver, "host_functions", lambda: functions),
    ):
        for case in CASES.values():
            case("cpu")
        gpuconv.convolve(np.arange(999) << 40, np.arange(999), method="fft", backend="cpu")
        with patch.multiple(cpu.CpuBackend, merge_in_cache=None, convolve_in_cache=None):
            for case in CASES.values():
                case("cpu")
    return {name: list(forms.values()) for name, forms in launches.items()}


def spoilt_forms(argument):
    """Arrays that are too short or too narrow, positions that lie outside, and counts that are off."""
    if isinstance(argument, np.ndarray):
        yield from (argument[:-1], argument[: len(argument) // 2], argument[:0])
        if argument.ndim == 2 and argument.shape[1]:
            yield from (argument[:, :-1], argument[:, : argument.shape[1] // 2])
        if argument.dtype.kind in "iu" and argument.itemsize == 8:
            yield from (argument + 1, argument - 1, argument * 2, argument + 300, argument[::-1])
    elif isinstance(argument, int) and 0 <= argument < 1 << 32:
        yield from (argument + 1, argument - 1, 2 * argument + 2, 0)


def launch_between_margins(function, arguments):
    """Whether the function took the arguments. Fails if it wrote beside an array."""
    margins = []

    def with_margins(path, argument):
        if not isinstance(argument, np.ndarray):
            return argument
        room = np.full(argument.nbytes + 2 * MARGIN + 64, CANARY, np.uint8)
        begin = MARGIN + -room.ctypes.data % 64
        end = begin + argument.nbytes
        margins.append((path, room[:begin], room[end:]))
        inside = room[begin:end].view(argument.dtype).reshape(argument.shape)
        inside[...] = argument
        return inside

    is_taken = False
    with suppress(TypeError):
        function(*mapped(arguments, with_margins))
        is_taken = True
    for path, *sides in margins:
        assert all((side == CANARY).all() for side in sides), f"it wrote beside argument {path}"
    return is_taken


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_argument_makes_the_host_write_outside_an_array(name):
    function, refusals = host_functions()[name], 0
    for arguments in recorded_launches()[name]:
        assert launch_between_margins(function, arguments)
        for path, argument in leaves(arguments):
            for form in spoilt_forms(argument):
                spoilt = mapped(arguments, lambda at, x, path=path, form=form: form if at == path else x)
                refusals += not launch_between_margins(function, spoilt)
    assert refusals


def test_a_write_beside_an_array_is_seen():
    def one_too_far(array):
        np.lib.stride_tricks.as_strided(array, (len(array) + 1,))[-1] = 0

    with pytest.raises(AssertionError, match="wrote beside"):
        launch_between_margins(one_too_far, (np.zeros(3),))


@pytest.mark.parametrize("workers", [1, 3])
def test_the_refusal_names_the_kernel_and_nothing_is_written(workers):
    mapped_indices, indices = np.zeros(1 << 20, np.int64), np.ones((1 << 20) - 1, np.int64)
    with pytest.raises(TypeError, match=r"kernel map_indices fail its requirement .*indices\.covers"):
        make_backend("cpu", workers).launch(
            spec.indices.map_indices, mapped_indices, indices, spec.indices.IndexMap(0, 0, 1)
        )
    assert not mapped_indices.any()


@pytest.mark.usefixtures("simulator")
@pytest.mark.parametrize("positions", [[0, 1, 4], [0, -1, 2], [0, 1, 2, 3]])
def test_a_gpu_traps_on_the_same_requirements(positions):
    backend = make_backend("cuda")
    with backend.session(), pytest.raises(Fault, match="a trap"):
        four_rows, three_rows = (backend.zeros((count, 1), np.uint64) for count in (4, 3))
        backend.launch(spec.moves.scatter_rows, four_rows, three_rows, backend.upload(np.array(positions)))
