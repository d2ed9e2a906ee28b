"""`python -m tests.simulator MODULE ARGUMENTS` runs a module on the simulator.

It adds what the benchmark and the self-test ask of CuPy, and the backend must not.
"""

import runpy
import sys
from types import SimpleNamespace

from . import simulate


def _add_descriptions(gpus):
    runtime = gpus.cupy.cuda.runtime
    runtime.driverGetVersion = runtime.runtimeGetVersion = lambda: "simulated"
    runtime.getDeviceProperties = lambda device: {
        "name": b"simulator",
        "major": 0,
        "minor": 0,
        "totalGlobalMem": gpus.pools[device].capacity,
    }


def _add_fftconvolve(cupy):
    def fftconvolve(in1, in2, mode="full", axes=None):
        import scipy.signal

        return cupy.asarray(scipy.signal.fftconvolve(in1.get(), in2.get(), mode, axes))

    sys.modules["cupyx.scipy.signal"] = SimpleNamespace(fftconvolve=fftconvolve)


if __name__ == "__main__":
    del sys.argv[0]
    with simulate() as gpus:
        _add_descriptions(gpus)
        _add_fftconvolve(gpus.cupy)
        try:
            runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
        finally:
            gpus.raise_faults()
