"""The options of a call in checked form, from which its context and its first job are made."""

from typing import Any, NamedTuple

from ..dispatch.machine import PathTable
from ..dispatch.request import Request


class Settings(NamedTuple):
    """`request` says what is wanted, and the other fields where and how the work runs."""

    table: PathTable
    request: Request = Request()
    backend: str = "auto"
    seed: int | None = None
    workers: int | None = None
    memory_limit: int | None = None
    progress: bool = False
    client: Any = None
    outer_paths: tuple[str, ...] = ()  # those that made this call's operands of the user's

    def asking(self, **changes: Any) -> "Settings":
        """Return the settings with these fields of the request changed."""
        return self._replace(request=self.request._replace(**changes))
