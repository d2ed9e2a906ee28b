"""Running the self-test's cases on each backend, and printing what happened. __main__.py calls this."""

from collections.abc import Iterator, Sequence

from ..backends import BACKENDS, make_backend
from ..backends.kernel import KERNELS
from ..errors import BackendError
from .cases import CASES
from .environment import describe_gpus, describe_host
from .shadow import TOLERANCE, shadowing


def selftest(required: Sequence[str] = (), only: Sequence[str] = ()) -> bool:
    """Run the self-test, print its findings, and return whether it passed.

    It tests the `required` backends, and fails if one of them cannot run. If that is empty, it tests all that
    can. `only` names some cases to run, which then need not reach every kernel; if it is empty, all are run.
    """
    names = required or BACKENDS
    description = describe_host()
    if "cuda" in names:
        description = description + describe_gpus()
    print(*description, sep="\n", end="\n\n", flush=True)
    passed = True
    for name in names:
        try:
            make_backend(name)
        except (BackendError, MemoryError) as error:  # others may have filled the GPU
            print(f"{name}: {'FAILED' if required else 'not available'}: {error}")
            if required:
                passed = False
        else:
            if not _test_backend(name, only):
                passed = False
    print("\nselftest", "passed" if passed else "FAILED")
    return passed


def _test_backend(name: str, only: Sequence[str]) -> bool:
    """Run the cases in `only`, or all, on one backend; print the findings and return whether it passed.

    A compiled backend runs them a second time, with each launch compared with its specification. If all cases
    are run, a kernel that none confirms is a failure too.
    """
    cases = only or list(CASES)
    faults = list(_faults(name, cases))
    answers_agree = _report(name, faults, f"{len(cases)} cases agree with Python's arithmetic")
    if name == "numpy":  # it is the specification
        return answers_agree
    with shadowing(name) as launches:
        faults = list(_faults(name, cases))
    unseen = [kernel for kernel in KERNELS if kernel not in launches]
    if unseen and not only:
        faults.append(f"no case confirmed these kernels: {', '.join(unseen)}")
    agreed = (
        f"{len(launches)} kernels agree with their specifications in {launches.total()} launches "
        f"(integers exactly, floats to {TOLERANCE:g})"
    )
    return _report(name, faults, agreed) and answers_agree


def _faults(backend: str, cases: Sequence[str]) -> Iterator[str]:
    """Run the named cases on the backend, and yield a line for each that raises any exception."""
    for name in cases:
        try:
            CASES[name](backend)
        except Exception as error:  # whatever a faulty backend raises belongs in the report
            yield f"{name}: {type(error).__name__}: {error}"


def _report(backend: str, faults: list[str], success: str) -> bool:
    """Print each fault, or the line `success` if there is none, and return whether there was none."""
    for fault in faults:
        print(f"{backend}: FAILED: {fault}", flush=True)
    if not faults:
        print(f"{backend}: {success}", flush=True)
    return not faults
