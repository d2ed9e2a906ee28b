"""The ways to spread a call: under a memory limit, in pieces, and on a cluster."""

import logging
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction

import gpuconv
from gpuconv.containers.vector import vector_from_stored
from gpuconv.ops.reals import round_down

from .validate import require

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


def convolve_in_pieces(case, *arguments, **options):
    """The sum of the pieces. If there are none, no bound is reported, and the promised one must hold."""
    pieces = list(gpuconv.convolve_pieces(*arguments, **options))
    if not pieces:
        whole = gpuconv.convolve(*arguments, **options)  # for its type, length and backend
        default = Fraction(options["threshold"]) / 10**6 if options.get("threshold") else case.scale / 10**12
        promised = 0.0
        if case.dtype is not None:  # the bound of the whole covers what underflows
            promised = max(round_down(Fraction(options.get("atol") or default)), whole.report.error_bound)
        return vector_from_stored(
            (0 * whole)._stored(), whole.length, replace(whole.report, error_bound=promised)
        )
    total, report = sum(pieces), pieces[-1].report
    require(
        all(piece.nnz and piece.length == total.length for piece in pieces), "a piece is empty or too long"
    )
    require(total.nnz == sum(piece.nnz for piece in pieces), "two pieces share an index")
    bound = max(piece.report.error_bound for piece in pieces)
    return vector_from_stored(total._stored(), total.length, replace(report, error_bound=bound))
