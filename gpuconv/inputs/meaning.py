"""Recognising what other libraries' objects mean beyond their numbers: masks, units, fields and labels.

The readers call these checks to refuse such an object, or to warn of what they drop. Objects are recognised
by their attributes, so that none of those libraries is ever imported.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backends.notices import warn

_MODULAR_TYPES = ("nmod", "fmpz_mod", "fq_default", "ModularInteger", "SymmetricModularInteger", "IntegerMod")


class MissingValueError(TypeError, ValueError):
    """An input has a null or a NaT, which is both a masked entry (TypeError) and a NaN (ValueError)."""


def declared(given: Any, attribute: str) -> Any:
    """Return an attribute that the object's class or `__dict__` defines, or else None.

    With a plain `getattr`, pandas and xarray would answer with any column or entry of that name.
    """
    is_declared = hasattr(type(given), attribute) or attribute in getattr(given, "__dict__", ())
    return getattr(given, attribute, None) if is_declared else None


def _variable(name: str) -> str:
    """Return the argument's name for use in suggested code, or "x" if it is a phrase like "indices of a"."""
    return name if name.isidentifier() else "x"


def refuse_masks(name: str, given: Any) -> None:
    """Raise TypeError for a masked array, and MissingValueError for one with nulls, as both are ambiguous."""

    def refusal(what: str, remedy: str) -> str:
        """Return the message that says `what` is wrong, and suggests the method call `remedy`."""
        return f"{name} {what}, which is ambiguous. Pass {_variable(name)}.{remedy} instead"

    mask, get_mask = declared(given, "mask"), declared(given, "get_mask")
    if get_mask or (hasattr(mask, "shape") and not callable(mask)):
        raise TypeError(refusal("is a masked array", "to_tensor(0)" if get_mask else "filled(0)"))
    nulls = declared(given, "null_count")  # of Arrow, and as a method of polars
    count = nulls() if callable(nulls) else nulls
    if isinstance(count, int) and count > 0:
        raise MissingValueError(refusal(f"has {count} missing value(s), masked as null", "fill_null(0)"))
    missing = declared(declared(given, "dtype"), "na_value")  # of pandas
    if missing is None or not declared(given, "isna"):
        return
    places = np.flatnonzero(given.isna())
    if len(places):
        kind = "NaN" if isinstance(missing, float) else type(missing).__name__
        what = f"holds a {kind} at position {places[0]}, a missing value that is masked as null"
        raise MissingValueError(refusal(what, "fillna(0)"))


def _unit(given: Any) -> str:
    """Return the name of the object's physical unit, or "" if it has none or is dimensionless."""
    if getattr(declared(given, "dtype"), "kind", None) in ("M", "m"):
        return ""  # the unit of dates and durations is part of their type, and is read
    attributes = declared(given, "attrs")
    for unit in (
        declared(given, "unit"),
        declared(given, "units"),
        declared(declared(given, "dtype"), "units"),
        attributes.get("units") if isinstance(attributes, Mapping) else None,
    ):
        if unit is not None and str(unit) not in ("", "1", "dimensionless"):
            return str(unit)
    return ""


def is_modular(given: Any) -> bool:
    """Return whether this is a value modulo some number, as of FLINT or SymPy, going by its type's name."""
    return type(given).__name__.startswith(_MODULAR_TYPES)


def lost_meaning(name: str, given: Any) -> str | None:
    """Return a message on what reading only the object's numbers would drop, and what to pass instead.

    That may be a unit, a finite field, a modulus, or a poly1d's order of powers. Return None if it has none.
    """
    kind = type(given)
    if unit := _unit(given):
        return (
            f"{name} has the unit {unit!r}, and gpuconv knows no units. Pass the bare numbers in the unit "
            f"that you mean, such as np.asarray({_variable(name)}), .value or .magnitude"
        )
    order = getattr(kind, "order", None) if hasattr(kind, "characteristic") else None
    if isinstance(order, int):
        advice = f"with modulus={order}" if kind.characteristic == order else "if you mean those integers"
        return (
            f"{name} lies in the finite field GF({order}), but is read as plain integers. "
            f"Pass np.asarray({_variable(name)}), {advice}"
        )
    if is_modular(given):
        return (
            f"{name} holds modular values ({kind.__name__}), whose modulus gpuconv does not read. "
            "Pass int(x) for each value x, and the option modulus="
        )
    if isinstance(given, np.poly1d):
        return (
            f"{name} is a poly1d, which is read from its highest power down, so an index is no exponent. "
            f"Pass {name}.coeffs[::-1], or {name}.coeffs for this order"
        )
    return None


def is_numpy_polynomial(given: Any) -> bool:
    """Return whether this is a series of `np.polynomial`.

    Such an object iterates over its coefficients like a vector, though they may be in any basis and domain.
    """
    return declared(given, "coef") is not None and declared(given, "convert") is not None


def advice_for(name: str, given: Any) -> str:
    """Return a sentence to append to the error about an unreadable object, on what to pass in its place.

    There is advice for other libraries' polynomials and for what has `todense`. For the rest it is "".
    """
    if is_numpy_polynomial(given):
        return f". Pass its coefficients, {name}.convert(kind=np.polynomial.Polynomial).coef"
    if any(hasattr(type(given), method) for method in ("coeffs", "all_coeffs")):
        return ". Pass its coefficients from the lowest power up, or {exponent: coefficient}"
    if hasattr(type(given), "todense"):
        return f". Pass {name}.todense()"
    return ""


def labels_of(given: Any) -> dict[str, Any]:
    """Return a pandas object's index and columns, or xarray's coordinates; an empty dict if it has no labels.

    Each key is the code that selects those labels from the object, such as ".index" or "['time']".
    """
    if type(given) in (np.ndarray, list, tuple):
        return {}
    if isinstance(coordinates := declared(given, "coords"), Mapping):
        return {f"[{key!r}]": labels for key, labels in coordinates.items() if np.ndim(labels)}
    axes = {f".{axis}": declared(given, axis) for axis in ("index", "columns")}
    return {selector: labels for selector, labels in axes.items() if hasattr(labels, "dtype")}


def _are_equal(labels: Any, others: Any) -> bool:
    """Return whether two arrays of labels are equal. Durations never equal numbers, nor do missing labels."""
    try:
        labels, others = np.asarray(labels), np.asarray(others)
        return (labels.dtype.kind == "m") == (others.dtype.kind == "m") and np.array_equal(labels, others)
    except TypeError:  # a missing label is neither equal nor unequal, and a GPU's array will not convert
        return False


def warn_of_labels(name: str, given: Any, *partners: Any) -> None:
    """Warn that the labels of a pandas or xarray object are dropped, unless they are just 0, 1, 2, ...

    `partners` are the other arguments of a constructor. Labels that are one of them, or that one of them has
    too, are not lost.
    """
    for selector, labels in labels_of(given).items():
        kept = [np.arange(len(labels))]
        for partner in partners:
            kept += labels_of(partner).values()
            if isinstance(partner, list | tuple | range) or hasattr(partner, "__array__"):
                kept.append(partner)
        if any(_are_equal(labels, others) for others in kept):
            continue
        what = selector.removeprefix(".") if selector.startswith(".") else "coordinates"
        variable = _variable(name)
        advice = f"{variable}.to_numpy()"
        if getattr(given, "ndim", 1) == 1:
            vector = f"SparseVector({variable}{selector}, {variable})"
            advice = f"{vector} to use integer labels as indices, or {advice}"
        warn(f"gpuconv ignores the {what} of {name}, and reads its values by position. Pass {advice}")
        return
