"""The decorator that every public function wears, and so the first code that a call runs."""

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
    """Wrap a function whose last parameter is `**options: Unpack[SomeTypedDict]` as a public one.

    Type checkers and editors read that annotation. The wrapper spells the options out for `help()` and
    `inspect.signature`, and raises `TypeError` for any other keyword. It runs the function in the default
    floating-point environment, and under the `backend` and `workers` that were given, so that these also
    govern the reading of the inputs.
    """
    signature = inspect.signature(function)
    *parameters, options_parameter = signature.parameters.values()
    (options_class,) = get_args(options_parameter.annotation)
    option_types = get_type_hints(options_class)
    parameters += [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=OPTIONS[name].default, annotation=kind
        )
        for name, kind in option_types.items()
    ]
    allowed = frozenset(parameter.name for parameter in parameters)
    with_environment_reset = in_default_environment(function)

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        """Refuse unknown keywords, and call the function in its environment and under its host options."""
        if keywords and not allowed.issuperset(keywords):
            unknown = min(keywords.keys() - allowed)
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {unknown!r}")
        # Testing the environment here spares the usual case one Python call.
        run = function if is_default_environment() else with_environment_reset
        if "backend" not in keywords and "workers" not in keywords:
            return run(*arguments, **keywords)
        settings = read_options({name: keywords[name] for name in HostOptions._fields if name in keywords})
        with under_host_options(HostOptions(settings.backend, settings.workers)):
            return run(*arguments, **keywords)

    vars(checked)["__signature__"] = signature.replace(parameters=parameters)
    help_lines = "".join(f"\n    {name}: {OPTIONS[name].help}." for name in option_types)
    checked.__doc__ = f"{inspect.getdoc(function)}\n\nOptions:{help_lines}"
    return checked
