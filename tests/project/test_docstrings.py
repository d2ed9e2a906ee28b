"""The docstrings from which the API reference is drawn are there, and their examples run."""

import doctest
import inspect

import pytest

import gpuconv
from gpuconv.report import Report

PUBLIC = {name: getattr(gpuconv, name) for name in gpuconv.__all__} | {"Report": Report}
CLASSES = {
    name: value
    for name, value in PUBLIC.items()
    if inspect.isclass(value) and not issubclass(value, Exception)
}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)}
# Doctest's own finder would miss these, as the containers name another module than their methods do.
MEMBERS = {
    f"{class_name}.{name}": member
    for class_name, value in CLASSES.items()
    for name, member in inspect.getmembers(value)
    if not name.startswith("_") and (inspect.isroutine(member) or isinstance(member, property))
}
DOCSTRINGS = {name: inspect.cleandoc(value.__doc__ or "") for name, value in (PUBLIC | MEMBERS).items()}


def examples_in(name):
    """Return the examples of a docstring as one doctest, which starts with nothing imported."""
    return doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {}, name, filename=None, lineno=0)


def test_every_public_name_and_member_has_a_docstring():
    assert [name for name, text in DOCSTRINGS.items() if not text] == []


@pytest.mark.parametrize("name", [*FUNCTIONS, *CLASSES])
def test_every_function_and_container_has_an_example(name):
    assert "\nExamples:\n" in DOCSTRINGS[name]
    assert any(example.want for example in examples_in(name).examples)


@pytest.mark.parametrize("name", [name for name in DOCSTRINGS if examples_in(name).examples])
def test_examples_print_what_they_show(name):
    failures = []
    results = doctest.DocTestRunner(verbose=False).run(examples_in(name), out=failures.append)
    assert not results.failed, "".join(failures)
