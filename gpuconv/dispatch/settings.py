"""What a call was asked for."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ..backends import Array, Backend
from ..numbers.accuracy import Accuracy
from ..ops.problem import Window
from .machine import PathTable

DEFAULT_DELTA = 1e-9
DEFAULT_ACCURACY = Accuracy()


class Settings(NamedTuple):
    """The options in checked form. A step of a chain gets a copy of its own."""

    table: PathTable
    method: str = "auto"
    backend: str = "auto"
    accuracy: Accuracy = DEFAULT_ACCURACY
    k: int | None = None
    security: float = -math.log2(DEFAULT_DELTA)
    seed: int | None = None
    window: Window | None = None
    modulus: int | None = None
    workers: int | None = None
    memory_limit: int | None = None
    progress: bool = False
    client: Any = None
    # Under a memory limit, each piece of one product keeps only the terms whose indices this flags.
    sieve: Callable[[Backend, Array], Array] | None = None
    outer_paths: tuple[str, ...] = ()  # those that made this call's operands of the user's
