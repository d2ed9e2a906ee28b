"""Exceptions. Only `BackendError` and `RecoveryError` are public."""

_SHOWN_BITS = 80


class BackendError(RuntimeError):
    """The backend that was asked for cannot run on this machine."""


class RecoveryError(RuntimeError):
    """No attempt gave a result that passed the final check."""


class RangeError(ValueError, OverflowError):
    """An index or a value lies beyond what the result's type can hold."""


class ToleranceError(ValueError):
    """The accuracy that was asked for cannot be had with these operands."""


class LimitError(MemoryError):
    """`memory_limit` is too small. The message names one that would do."""


class AttemptFailed(Exception):
    """One attempt at a product went wrong; another may not."""


class TablesTooLarge(Exception):
    """The tables outgrew the memory that the plan allowed, so the product must be split."""


def brief(number: object) -> str:
    """A number as messages show it. Python refuses to print an integer of thousands of digits."""
    if isinstance(number, int) and number.bit_length() > _SHOWN_BITS:
        return f"{'-' * (number < 0)}<{number.bit_length()} bits>"
    return str(number)


def in_bytes(size: float) -> str:
    """A size as error messages show it."""
    if size < 1 << 30:
        return f"{int(size):,} bytes ({size / 2**20:.1f} MiB)"
    return f"{int(size):,} bytes ({size / 2**30:,.1f} GiB)"
