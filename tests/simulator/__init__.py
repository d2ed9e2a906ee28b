"""A strict stand-in for CuPy and a GPU, on which the unmodified backend and kernels run.

It shows that they are right, never how fast they are. docs/internals/gpu.md lists what it checks.
"""

import sys
from contextlib import contextmanager

import gpuconv.backends

from . import build
from .library import make_cupy
from .machine import Fault, Gpus

__all__ = ["Fault", "Gpus", "planted_kernel", "replaced_cupy", "simulate"]


def _forget_backends():
    for module in (gpuconv.backends, gpuconv.backends.cuda):
        for member in vars(module).values():
            if hasattr(member, "cache_clear") and member.__module__ == module.__name__:
                member.cache_clear()
    gpuconv.backends.cuda_plans.kept.by_device.clear()


@contextmanager
def replaced_cupy(module):
    """`import cupy` gives this module, or fails if it is None. Nothing learnt meanwhile is remembered."""
    names = [name for name in sys.modules if name.partition(".")[0] in ("cupy", "cupyx")]
    real = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(cupy=module, cupyx=None)
    _forget_backends()
    try:
        yield
    finally:
        _forget_backends()
        del sys.modules["cupy"], sys.modules["cupyx"]
        sys.modules.update(real)


@contextmanager
def simulate(gpus=None):
    """Yields the simulated GPUs, whose `cupy` is the stand-in."""
    gpus = gpus or Gpus()
    gpus.cupy = make_cupy(gpus)
    with replaced_cupy(gpus.cupy):
        yield gpus
    gpus.raise_faults()


def planted_kernel(cupy, name):
    code = (build.HERE / "planted.cu").read_text()
    return cupy.RawModule(code=code, options=gpuconv.backends.cuda.compile_options()).get_function(name)
