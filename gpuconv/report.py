"""What happened in a call."""

from dataclasses import dataclass, field


@dataclass(frozen=True, repr=False)
class Report:
    """The `report` of a result.

    Attributes:
        method: the method that ran. For `power`, that of the last product.
        backend: the backend that it ran on.
        error_bound: bound on the absolute error of every entry, returned or not; 0 for integers.
        primes: the primes of each level of hash trials.
        times: seconds in each stage. On `cuda` they are the host's, which does not wait for kernels.
        parts: how many independent parts were computed.
        retries: how many attempts failed a check and were repeated.
        path: the names of the paths that ran, the outermost first. They may change between releases.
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
        """How many levels of hash trials ran."""
        return len(self.primes)

    def __repr__(self) -> str:
        return (
            f"Report(method={self.method!r}, backend={self.backend!r}, error_bound={self.error_bound:.3g}, "
            f"levels={self.levels}, parts={self.parts}, retries={self.retries})"
        )

    def __str__(self) -> str:
        rows = {
            "method": f"{self.method} on {self.backend}",
            "error bound": f"{self.error_bound:.3g}" if self.error_bound else "0 (exact)",
            "parts": f"{self.parts}, with {self.retries} retries",
        }
        if self.path:
            rows["path"] = ", ".join(self.path)
        if primes := [prime for level in self.primes for prime in level]:
            rows["levels"] = f"{self.levels}, with {len(primes)} primes from {min(primes)} to {max(primes)}"
        rows |= {f"time: {stage}": f"{seconds * 1e3:.2f} ms" for stage, seconds in self.times.items()}
        return "\n".join(f"{name:<16}{text}" for name, text in rows.items())
