"""The options of a call in checked form, from which its context and its first job are made.

api/options.py makes the `Settings`, and calls.py opens a context from them.
"""

from typing import Any, NamedTuple

from ..dispatch.machine import PathTable
from ..dispatch.request import Request


class Settings(NamedTuple):
    """A call's checked options. `request` says what is wanted, and the rest where and how the work runs."""

    table: PathTable  # all the paths that the dispatcher may choose from
    request: Request = Request()
    backend: str = "auto"
    seed: int | None = None
    workers: int | None = None
    memory_limit: int | None = None
    progress: bool = False
    client: Any = None  # of Dask
    outer_paths: tuple[str, ...] = ()  # for the report: the paths that reduced the user's call to this one

    def asking(self, **changes: Any) -> "Settings":
        """Return the settings with these fields of the request changed."""
        return self._replace(request=self.request._replace(**changes))
