"""Every public function and method documents its arguments and result, and the docstrings' examples run."""

import ast
import doctest
import inspect
import re
import textwrap
from importlib import import_module

import pytest

import pivcore
from tests.test_public_surface import PARTS


def public_objects():
    """Each public function, class, method and property once, by the first name under which it is exported."""
    names = {}
    for module in (pivcore, *(import_module(f"pivcore.{part}") for part in PARTS)):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isclass(item) or inspect.isfunction(inspect.unwrap(item)):
                names.setdefault(item, f"{module.__name__}.{name}")
            for key, member in vars(item).items() if inspect.isclass(item) else ():
                if key[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                    names.setdefault(getattr(member, "__func__", member), f"{module.__name__}.{name}.{key}")
    return {name: item for item, name in names.items()}


PUBLIC = public_objects()
FUNCTIONS = sorted(name for name, item in PUBLIC.items() if inspect.isfunction(inspect.unwrap(item)))
CONSTRUCTORS = sorted(name for name, item in PUBLIC.items() if inspect.isclass(item) and "__init__" in vars(item))
EXAMPLES = sorted(name for name, item in PUBLIC.items() if ">>> " in (item.__doc__ or ""))


def sections(item):
    """The numpydoc sections of a docstring, by heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2]))


def entries(item, *headings):
    """The names that those sections describe; `a, b : type` describes two."""
    text = "\n".join(sections(item).get(heading, "") for heading in headings)
    heads = re.findall(r"^(\S[^:\n]*)", text, flags=re.MULTILINE)
    return {name.strip(" *\\") for head in heads for name in head.split(",")}


def arguments(item):
    return {name for name in inspect.signature(item).parameters if name not in ("self", "cls") and name[0] != "_"}


def gives_a_result(function):
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    return definition.returns is None or ast.unparse(definition.returns) != "None"


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_result(name):
    function = PUBLIC[name]
    assert inspect.getdoc(function)
    assert arguments(function) - entries(function, "Parameters", "Other Parameters") == set()
    if gives_a_result(function):
        assert entries(function, "Returns", "Yields"), "it has no Returns"


@pytest.mark.parametrize("name", CONSTRUCTORS)
def test_a_class_documents_its_arguments(name):
    kind = PUBLIC[name]
    public_bases = [base for base in kind.__mro__ if base in map(PUBLIC.get, CONSTRUCTORS)]
    described = set().union(*(entries(base, "Parameters", "Attributes") for base in public_bases))
    assert arguments(kind) - described - entries(kind.__init__, "Parameters") == set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    """An example starts with no names, as it does for the reader who pastes it."""
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)


def test_at_least_a_dozen_have_an_example():
    assert len(EXAMPLES) >= 12
