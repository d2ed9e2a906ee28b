"""What surrounds every public function."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar, get_args, get_type_hints

from ..backends import HostOptions, under_host_options
from ..backends.float_environment import in_default_environment, is_default_environment
from .options import OPTIONS, read_options

P = ParamSpec("P")
T = TypeVar("T")


def public(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that ends in `**options: Unpack[...]`, which type checkers and editors read.

    Spells those options out for `help()` and `inspect.signature`, and refuses any other keyword.
    The function computes in the default floating-point environment, and under its `HostOptions`.
    """
    signature = inspect.signature(function)
    *parameters, rest = signature.parameters.values()
    types = get_type_hints(get_args(rest.annotation)[0])
    parameters += [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=OPTIONS[name].default, annotation=kind)
        for name, kind in types.items()
    ]
    names = frozenset(parameter.name for parameter in parameters)
    guarded = in_default_environment(function)

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        if keywords and not names.issuperset(keywords):
            unknown = min(keywords.keys() - names)
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {unknown!r}")
        # Asking here spares the usual case a call.
        run = function if is_default_environment() else guarded
        if "backend" not in keywords and "workers" not in keywords:
            return run(*arguments, **keywords)
        settings = read_options({name: keywords[name] for name in HostOptions._fields if name in keywords})
        with under_host_options(HostOptions(settings.backend, settings.workers)):
            return run(*arguments, **keywords)

    vars(checked)["__signature__"] = signature.replace(parameters=parameters)
    helps = "".join(f"\n    {name}: {OPTIONS[name].help}." for name in types)
    checked.__doc__ = f"{inspect.getdoc(function)}\n\nOptions:{helps}"
    return checked
