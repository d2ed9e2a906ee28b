"""The exceptions of every layer, and two helpers that format numbers for their messages.

Only `BackendError` and `RecoveryError` are public. Users know `RangeError`, `ToleranceError` and `LimitError`
by their built-in base classes. `AttemptFailed` and `TablesTooLarge` are signals between the algorithms.
"""

_SHOWN_BITS = 80  # a longer integer is described by its length


class BackendError(RuntimeError):
    """The backend that was asked for cannot run on this machine.

    The message says what to install. It is a `RuntimeError`.
    """


class RecoveryError(RuntimeError):
    """No attempt gave a result that passed the final check, so none is returned.

    The message says why, and what to try. It is a `RuntimeError`.
    """


class RangeError(ValueError, OverflowError):
    """An index or a value lies beyond what the result's type can hold."""


class ToleranceError(ValueError):
    """The accuracy that was asked for cannot be had with these operands."""


class LimitError(MemoryError):
    """The option `memory_limit` is too small. The message that reaches the user names one that would do."""


class AttemptFailed(Exception):
    """One attempt at a product failed a check. The caller may try again, or take another path."""


class TablesTooLarge(Exception):
    """A method's tables outgrew the memory that the plan allowed, so the product must be split."""


def brief(number: object) -> str:
    """Format a number for a message, giving only the sign and the bit length of a very long integer.

    Python refuses to print an integer of thousands of digits.
    """
    if isinstance(number, int) and number.bit_length() > _SHOWN_BITS:
        sign = "-" if number < 0 else ""
        return f"{sign}<{number.bit_length()} bits>"
    return str(number)


def in_bytes(size: float) -> str:
    """Format a number of bytes for a message, such as "3,145,728 bytes (3.0 MiB)"."""
    if size < 1 << 30:
        return f"{int(size):,} bytes ({size / 2**20:.1f} MiB)"
    return f"{int(size):,} bytes ({size / 2**30:,.1f} GiB)"
