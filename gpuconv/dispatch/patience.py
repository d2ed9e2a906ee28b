"""How long a job may be foreseen to take. The dispatcher and the planner refuse work that takes longer."""

from .context import Context
from .path import Declined
from .prices import PRICED_THREADS
from .request import Request

NANOSECONDS_PER_DAY = 86_400e9
# Pieces show results on the way, and the caller may want only the first.
_DAYS_FOR_A_RESULT, _DAYS_FOR_PIECES = 1, 365


def patience(in_pieces: bool) -> float:
    """Return the estimated time, in nanoseconds, above which work is refused: a day, or a year in pieces."""
    return (_DAYS_FOR_PIECES if in_pieces else _DAYS_FOR_A_RESULT) * NANOSECONDS_PER_DAY


def speedup(context: Context) -> float:
    """Return how many times quicker than its prices this host is, if every thread helps in full."""
    return max(context.backend.workers / PRICED_THREADS, 1) if context.backend.name == "cpu" else 1


def is_too_long(nanoseconds: float, request: Request, context: Context) -> bool:
    """Return whether work that is priced at so many nanoseconds should be refused for this request."""
    return nanoseconds > NANOSECONDS_PER_DAY and nanoseconds / speedup(context) > patience(request.in_pieces)


def declined_for_time(nanoseconds: float, context: Context) -> Declined:
    """Return the reason for declining work that is priced at so many nanoseconds, in days on this host."""
    return Declined(f"it would take about {nanoseconds / speedup(context) / NANOSECONDS_PER_DAY:,.1f} days")
