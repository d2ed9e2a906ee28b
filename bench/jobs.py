"""A job beside its peer: what one is, and how the two are timed."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median
from typing import Any

import flint
import scipy.fft
from numpy.random import Generator

from gpuconv.backends.host_cpus import usable_cpus

from .timing import Row, require, timed

# A slow peer gets fewer rounds. In each round we run several times, as our time varies with the primes.
_PEER_SECONDS = 2
_ROUNDS = range(2, 8)
_RUNS_PER_ROUND = 3
_LEAST_SECONDS = 0.02  # a shorter job is repeated within one timing


@dataclass(frozen=True)
class Job:
    """Each side starts from the user's data, or from its own native form, and ends in the answer."""

    run: Callable[..., Any]  # takes gpuconv's options
    peer: Callable[[], Any]
    agrees: Callable[[Any, Any], bool]  # of our answer and the peer's
    rivals: tuple[Callable[[], Any], ...] = ()  # other peers, of which the fastest counts


@dataclass(frozen=True)
class Workload:
    peer: str
    goal: float | None  # the peer's time over ours
    make: Callable[[Generator, bool], Job]  # from a generator, and whether to be quick


def mean_time(work: Callable[[], object], repeats: int) -> float:
    def repeated() -> None:
        for _ in range(repeats):
            work()

    return timed(repeated)[0] / repeats


def compare(name: str, job: Job, quick: bool, **options: Any) -> Row:
    """Checks our answer against the peer's, and then times the two in alternation, both on all cores."""

    def run() -> Any:
        return job.run(**options)

    flint.ctx.threads = usable_cpus()
    with scipy.fft.set_workers(usable_cpus()):
        ours, (peer_seconds, theirs), peer = run(), timed(job.peer), job.peer
        require(job.agrees(ours, theirs), f"{name} differs from its peer")
        report = getattr(ours, "report", None)
        del ours, theirs
        if job.rivals and not quick:
            peer_seconds, peer = min(
                ((min(timed(x)[0] for _ in range(3)), x) for x in (peer, *job.rivals)), key=lambda x: x[0]
            )
        elif peer_seconds < 1 and not quick:
            peer_seconds = timed(peer)[0]  # now that it is warm
        our_repeats, peer_repeats = (
            1 if quick else 1 + int(_LEAST_SECONDS / x) for x in (timed(run)[0], peer_seconds)
        )
        rounds = 1 if quick else max(min(int(_PEER_SECONDS / peer_seconds), _ROUNDS[-1]), _ROUNDS[0])
        peer_times, times, ratios = [], [], []
        for number in range(rounds):
            is_timed = not number and (quick or peer_seconds > _PEER_SECONDS)  # by its run above
            peer_times.append(peer_seconds if is_timed else mean_time(peer, peer_repeats))
            for _ in range(1 if quick else _RUNS_PER_ROUND):
                times.append(mean_time(run, our_repeats))
                ratios.append(peer_times[-1] / times[-1])
    return {
        "method": report and report.method,
        "seconds": median(times),
        "peer seconds": median(peer_times),
        "ratio": median(ratios),
        "lowest": min(ratios),
        "highest": max(ratios),
    }
