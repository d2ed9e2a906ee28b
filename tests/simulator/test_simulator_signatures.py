"""The stand-in offers nothing that the real CuPy lacks, and takes no call that it would refuse."""

import ast
import importlib
import inspect
import re
from pathlib import Path
from types import ModuleType

import pytest

from gpuconv.backends import cuda_driver, cuda_memory, cuda_plans

from . import Gpus
from .library import ATTRIBUTES, make_cupy

STAND_IN = make_cupy(Gpus())
CUFFT = STAND_IN.cuda.cufft
SPECIAL = ("__init__", "__call__", "__dlpack__", "__dlpack_device__")


def offered(owner, path=""):
    """Every public name below a module or class. cuFFT is checked apart, as it may not be installed."""
    for name, member in vars(owner).items():
        if (name in SPECIAL or not name.startswith("_")) and member is not CUFFT:
            yield path + name, member
            if isinstance(member, ModuleType | type):
                yield from offered(member, f"{path}{name}.")


OFFERED = dict(offered(STAND_IN))


def real(path):
    found = importlib.import_module("cupy")
    for name in path.split("."):
        found = getattr(found, name)
    return found


def cython_signature(text):
    """From a parameter list in Cython's syntax, where a type may come before a name."""
    untyped = re.sub(r"(^|,)\s*[\w.]+ +(?=\w)", r"\1", " ".join(text.split()))
    arguments = ast.parse(f"def f({untyped}): pass").body[0].args
    names = [argument.arg for argument in arguments.args]
    required = len(names) - len(arguments.defaults)
    Parameter = inspect.Parameter
    parameters = [
        Parameter(name, Parameter.POSITIONAL_OR_KEYWORD, default=Parameter.empty if i < required else ...)
        for i, name in enumerate(names)
    ]
    parameters += [Parameter(arguments.vararg.arg, Parameter.VAR_POSITIONAL)] if arguments.vararg else []
    parameters += [Parameter(a.arg, Parameter.KEYWORD_ONLY, default=...) for a in arguments.kwonlyargs]
    return inspect.Signature(parameters)


def real_signature(path):
    """Cython writes the signatures that `inspect` cannot see into the first line of the docstring."""
    function = real(path.removesuffix(".__init__"))
    if written := re.match(r"[\w.]+\((.*)\)( -> .*)?$", (function.__doc__ or "\n").splitlines()[0]):
        return cython_signature(written[1])
    return inspect.signature(function)


def mismatches(ours, theirs):
    ours, theirs = ([p for p in s.parameters.values() if p.name != "self"] for s in (ours, theirs))
    by_name, faults = {p.name: p for p in theirs}, []
    for position, parameter in enumerate(ours):
        other = by_name.get(parameter.name)
        if other is None:
            faults.append(f"CuPy has no {parameter.name}")
        elif parameter.kind != parameter.KEYWORD_ONLY and (
            other.kind != parameter.kind or theirs[position : position + 1] != [other]
        ):
            faults.append(f"{parameter.name} is out of place")
        elif other.default is not ... and parameter.default not in (parameter.empty, other.default):
            faults.append(f"{parameter.name} has another default")
    required = [p.name for p in theirs if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    return faults + [f"{name} is missing" for name in required if name not in [p.name for p in ours]]


def test_every_name_exists_in_cupy():
    assert {"empty", "ndarray.astype", "cuda.runtime.memGetInfo"} < OFFERED.keys()
    for path, member in OFFERED.items():
        found = real(path)
        assert callable(found) == callable(member), path
        if isinstance(member, type) and issubclass(member, Exception):
            assert issubclass(found, member.__base__), path


# Only CuPy itself calls the two constructors that are left out.
@pytest.mark.parametrize(
    "path",
    [
        path
        for path, member in OFFERED.items()
        if inspect.isfunction(member) and path not in ("ndarray.__init__", "RawKernel.__init__")
    ],
)
def test_every_call_fits_cupy_s_signature(path):
    assert mismatches(inspect.signature(OFFERED[path]), real_signature(path)) == []


@pytest.mark.parametrize(
    "wrong",
    [lambda a, order=None: 0, lambda a, kind=None: 0, lambda a, axis=0: 0, lambda *, axis=-1: 0],
)
def test_a_signature_that_does_not_fit_is_found(wrong):
    assert mismatches(inspect.signature(wrong), real_signature("argsort"))


def test_cufft_fits_the_source_that_cupy_ships():
    folder = Path(real("cuda.__file__")).parent
    source, header = (folder / "cufft.pyx").read_text(), (folder / "cufft.pxd").read_text()
    for name, member in offered(CUFFT):
        if inspect.isfunction(member):
            owner, method = name.split(".")
            written = re.search(rf"class {owner}\b.*?def {method}\((.*?)\):", source, re.DOTALL)[1]
            assert mismatches(inspect.signature(member), cython_signature(written)) == [], name
        elif isinstance(member, int):
            assert int(re.search(rf"{name} = (-?\w+)", header)[1], 0) == member
    assert "readonly object work_area" in header
    assert "work_area = memory.alloc(work_size)" in source  # which is how plans come to share one
    assert "self.result = result" in source


def test_a_pool_is_found_from_its_allocator():
    assert real("cuda.get_allocator")().__self__ is real("get_default_memory_pool")()


def test_the_backend_s_error_codes_are_cupy_s():
    for code, name in (
        (cuda_driver.ALLOCATION_FAILED, "cudaErrorMemoryAllocation"),
        (cuda_driver.INSUFFICIENT_DRIVER, "cudaErrorInsufficientDriver"),
        (cuda_driver.NOT_INITIALISED, "cudaErrorInitializationError"),
        (cuda_driver.NO_DEVICE, "cudaErrorNoDevice"),
    ):
        error = real("cuda.runtime.CUDARuntimeError")(code)
        assert (error.status, str(error).split(":")[0]) == (code, name)
    source = Path(real("cuda.__file__")).with_name("cufft.pyx").read_text()
    assert f" {cuda_memory.CUFFT_ALLOC_FAILED}: 'CUFFT_ALLOC_FAILED'" in source
    assert f" {cuda_plans.CUFFT_INTERNAL_ERROR}: 'CUFFT_INTERNAL_ERROR'" in source


def test_the_numbers_of_the_attributes_are_cupy_s():
    assert {name: real(f"cuda.runtime.cudaDevAttr{name}") for name in ATTRIBUTES} == ATTRIBUTES
