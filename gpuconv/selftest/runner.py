"""Running the cases on each backend, and printing what happened."""

from collections.abc import Iterator, Sequence

from ..backends import BACKENDS, make_backend
from ..backends.kernel import KERNELS
from ..errors import BackendError
from .cases import CASES
from .environment import describe_gpus, describe_host
from .shadow import TOLERANCE, shadowing


def selftest(required: Sequence[str] = (), only: Sequence[str] = ()) -> bool:
    """Whether all is well with the `required` backends, or by default with all that can run.

    `only` names some cases to run, which then need not reach every kernel.
    """
    names = required or BACKENDS
    print(*describe_host(), *(describe_gpus() if "cuda" in names else []), sep="\n", end="\n\n", flush=True)
    passed = True
    for name in names:
        try:
            make_backend(name)
        except BackendError as error:
            print(f"{name}: {'FAILED' if required else 'not available'}: {error}")
            passed &= not required
        else:
            passed &= _test_backend(name, only)
    print("\nselftest", "passed" if passed else "FAILED")
    return passed


def _test_backend(name: str, only: Sequence[str]) -> bool:
    cases = only or list(CASES)
    answers = _report(name, list(_faults(name, cases)), f"{len(cases)} cases agree with Python's arithmetic")
    if name == "numpy":  # it is the specification
        return answers
    with shadowing(name) as launches:
        faults = list(_faults(name, cases))
    if not only and (unseen := [kernel for kernel in KERNELS if kernel not in launches]):
        faults.append(f"no case confirmed these kernels: {', '.join(unseen)}")
    agreed = (
        f"{len(launches)} kernels agree with their specifications in {launches.total()} launches "
        f"(integers exactly, floats to {TOLERANCE:g})"
    )
    return _report(name, faults, agreed) and answers


def _faults(backend: str, cases: Sequence[str]) -> Iterator[str]:
    for name in cases:
        try:
            CASES[name](backend)
        except Exception as error:  # whatever a faulty backend raises belongs in the report
            yield f"{name}: {type(error).__name__}: {error}"


def _report(backend: str, faults: list[str], success: str) -> bool:
    for line in [f"FAILED: {fault}" for fault in faults] or [success]:
        print(f"{backend}: {line}", flush=True)
    return not faults
