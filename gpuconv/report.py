"""The report that tells a user what happened in a call.

`dispatch/record.py` collects the facts while the call runs, and the result's container holds the report.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True, repr=False)
class Report:
    """What happened in the call that returned a result, which holds this as its `report`.

    `print(result.report)` shows it as a table.

    Attributes:
        method: The method that ran. For a chain of products, as in `power`, it is that of the last product;
            a power by exponential tilts is `"fft"`, and one by recurrence is `"direct"`.
        backend: The backend that it ran on.
        error_bound: A bound on the absolute error of every entry, whether it was returned or dropped as
            zero. It is 0 for integers.
        primes: A tuple of primes for each level of hash trials, over all parts and products.
        times: The seconds spent in each stage. On `cuda` they are the host's, which does not wait for
            kernels.
        parts: How many independent parts were computed.
        retries: How many attempts failed and were repeated.
        path: The names of the paths that ran, the outermost first and each once. It is empty if none had
            work to do, and in a report from a pickle that stores no path. The names are for reading and
            profiling, and may change between releases.

    Examples:
        >>> from gpuconv import convolve
        >>> report = convolve([1, 2], [3, 4], method="direct").report
        >>> report.method, report.error_bound, report.retries
        ('direct', 0.0, 0)
    """

    method: str
    backend: str
    error_bound: float = 0.0
    primes: tuple[tuple[int, ...], ...] = ()
    times: dict[str, float] = field(default_factory=dict)
    parts: int = 1
    retries: int = 0
    path: tuple[str, ...] = ()

    @property
    def levels(self) -> int:
        """The number of levels of hash trials that ran, which is `len(primes)`."""
        return len(self.primes)

    def __repr__(self) -> str:
        return (
            f"Report(method={self.method!r}, backend={self.backend!r}, error_bound={self.error_bound:.3g}, "
            f"levels={self.levels}, parts={self.parts}, retries={self.retries})"
        )

    def __str__(self) -> str:
        """Return the report as a table of two columns, with a line for the time of each stage."""
        rows = {
            "method": f"{self.method} on {self.backend}",
            "error bound": f"{self.error_bound:.3g}" if self.error_bound else "0 (exact)",
            "parts": f"{self.parts}, with {self.retries} retries",
        }
        if self.path:
            rows["path"] = ", ".join(self.path)
        primes = [prime for level in self.primes for prime in level]
        if primes:
            rows["levels"] = f"{self.levels}, with {len(primes)} primes from {min(primes)} to {max(primes)}"
        rows |= {f"time: {stage}": f"{seconds * 1e3:.2f} ms" for stage, seconds in self.times.items()}
        return "\n".join(f"{name:<16}{text}" for name, text in rows.items())
