"""The ways to spread a call: under a memory limit, in pieces, and on a cluster."""

import logging
from contextlib import contextmanager
from dataclasses import replace

import gpuconv
from gpuconv.containers.vector import from_stored

from .judge import require

TO_BE_STARTED = "a local cluster"  # stands for `client` until the case runs


def draw_spreading(rng, case):
    """Adds any of the three to a case of any function that takes them, whatever its values and method."""
    options, called = case.options, getattr(case, "called", case.function)
    if not options or called == "correlogram":
        return
    eagerness = 0.5 if case.family in ("large lattice", "many rows") else 0.04
    if rng.random() < eagerness:
        options.setdefault("memory_limit", rng.choice([1, 4 << 20, 8 << 20, 16 << 20]))
    if rng.random() < eagerness / 2:
        options["client"] = TO_BE_STARTED
    case.is_in_pieces = called == "convolve" and rng.random() < 2 * eagerness


@contextmanager
def with_client(options):
    """Yields the options with a client of two workers in this process, if they ask for one."""
    if "client" not in options:
        yield options
        return
    from distributed import Client, LocalCluster

    # The scheduler serves HTTP even without a dashboard.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    settings["silence_logs"] = logging.CRITICAL  # a worker logs every refusal of a limit as an error
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield options | {"client": client}


def convolve_in_pieces(*arguments, **options):
    """The sum of the pieces. None of them bounds an empty part, so the whole call's bound counts too."""
    pieces = list(gpuconv.convolve_pieces(*arguments, **options))
    whole = gpuconv.convolve(*arguments, **options)
    total = sum(pieces, 0 * whole)
    require(
        all(piece.nnz and piece.length == whole.length for piece in pieces), "a piece is empty or too long"
    )
    require(total.nnz == sum(piece.nnz for piece in pieces), "two pieces share an index")
    bound = max(x.report.error_bound for x in (whole, *pieces))
    return from_stored(
        total._stored(), whole.length, replace((pieces or [whole])[-1].report, error_bound=bound)
    )
