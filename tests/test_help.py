"""help() has text for every public name, method and field, and for the classes that are reached through them."""

import ast
import enum
import functools
import importlib
import inspect
import pydoc
import re
import sys
import typing
from pathlib import Path

import pytest

import crowdspec
from crowdspec import plugin, testing
from crowdspec.base.options import Options
from crowdspec.registry import Registry
from crowdspec.spec.schema import spec_schema
from crowdspec.tables.spec import TableFile

PUBLIC = {name: getattr(module, name) for module in (crowdspec, plugin, testing) for name in module.__all__}
# Public classes hold these, under fields whose docstrings say that they are internal.
INTERNAL = {"Calendar", "TimeNotation", "Draft", "Notation", "Registry", "SideModel"}


def is_ours(thing):
    return (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith("crowdspec.")


@functools.cache
def tree_of(module):
    return ast.parse(Path(sys.modules[module].__file__).read_text(encoding="utf-8"))


def definition(thing):
    return next(node for node in tree_of(thing.__module__).body if getattr(node, "name", None) == thing.__name__)


def members(cls):
    """The public methods and fields that our own code gives a class, each as its owner, its name and its node."""
    for owner in filter(is_ours, cls.__mro__):
        for node in definition(owner).body:
            if isinstance(node, ast.FunctionDef) and node.name != "__init__":
                names = [node.name]
            else:
                parts = [part for part in ast.walk(node) if isinstance(getattr(part, "ctx", None), ast.Store)]
                names = [getattr(part, "attr" if isinstance(node, ast.FunctionDef) else "id", "_") for part in parts]
            yield from ((owner, name, node) for name in names if name[0] != "_" and name != "model_config")


def classes_named(module, node):
    """Our classes in a member's annotations, also those that are imported only for type checking."""
    imports = [each for each in ast.walk(tree_of(module)) if isinstance(each, ast.ImportFrom)]
    homes = {alias.name: each.module for each in imports for alias in each.names if "crowdspec" in each.module}
    if getattr(node, "name", None) == "__init__":
        return
    parts = [node, *ast.walk(node.args)] if isinstance(node, ast.FunctionDef) else ast.walk(node)
    annotations = [getattr(part, key, None) for part in parts for key in ("annotation", "returns")]
    for name in re.findall(r"\w+", " ".join(ast.unparse(each) for each in annotations if each)):
        found = getattr(importlib.import_module(homes.get(name, module)), name, None)
        if inspect.isclass(found) and is_ours(found) and name not in INTERNAL and name[0] != "_":
            yield found


def reached():
    waiting, found = [*filter(is_ours, PUBLIC.values()), TableFile], {}
    while waiting:
        if (thing := waiting.pop()) not in found:
            found[thing] = None
            parts = members(thing) if inspect.isclass(thing) else [(thing, "", definition(thing))]
            waiting += [each for owner, _, node in parts for each in classes_named(owner.__module__, node)]
    return sorted(found, key=lambda thing: thing.__name__)


def shown(thing):
    return " ".join(pydoc.render_doc(thing, renderer=pydoc.plaintext).replace(" | ", " ").split())


def gaps(thing):
    page, own = shown(thing), ast.get_docstring(definition(thing))
    if not own or " ".join(own.split())[:40] not in page:
        yield thing.__name__
    # An enumeration's values are sentences, which help() shows.
    for _, name, node in members(thing) if inspect.isclass(thing) and not issubclass(thing, enum.Enum) else ():
        if getattr(node, "name", None) == name:
            text = pydoc.getdoc(getattr(thing, name))
            if not text or " ".join(text.split())[:40] not in page:
                yield f"{thing.__name__}.{name}()"
        elif not re.search(rf"^    {name}: \S", pydoc.getdoc(thing), re.MULTILINE):
            yield f"{thing.__name__}.{name}"


@pytest.mark.parametrize("thing", reached(), ids=lambda thing: thing.__name__)
def test_a_class_or_function_is_documented_with_all_its_members(thing):
    assert list(gaps(thing)) == []


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if not is_ours(thing) and name != "hookimpl"])
def test_a_type_alias_has_text_of_its_own(name):
    text = typing.get_args(PUBLIC[name])[-1]
    assert isinstance(text, str)
    assert " ".join(text.split()) in shown(PUBLIC[name])


def test_classes_are_followed_through_fields_and_results():
    names = {thing.__name__ for thing in reached()}
    assert {"Tasks", "Drivers", "Trips", "Depots", "Constraint", "Audit", "Finding", "Comparison"} <= names


def test_help_shows_the_text_under_each_kind_of_field():
    assert "day: Which simulated day this is." in shown(plugin.Market)
    assert "stop: For kernels to poll" in shown(plugin.Run)
    assert "sees_draws: Whether `solve` depends on the day's draws" in shown(plugin.Auction)
    assert "value_of_time: The cost of an hour of detour" in shown(plugin.Acceptance)


def test_the_schema_does_not_repeat_the_fields():
    assert "Attributes:" not in str(spec_schema(Registry()))


def test_options_have_the_descriptions_that_pydantic_would_find():
    """Our own classes skip pydantic's parser, for a quicker start. It is the reference here."""
    from pydantic._internal._docs_extraction import extract_docstrings_from_cls

    Registry()
    classes, compared = [Options], 0
    for cls in classes:
        classes += [child for child in cls.__subclasses__() if child.__module__.startswith("crowdspec.")]
        for name, text in extract_docstrings_from_cls(cls, use_inspect=True).items():
            if name in cls.model_fields:
                assert cls.model_fields[name].description == text, (cls, name)
                compared += 1
    assert compared > 150


def test_a_plugins_options_are_described_by_their_docstrings():
    class Flat(plugin.Mechanism):
        rate: float = 1.0
        """What each task pays."""

    assert Flat.model_fields["rate"].description == "What each task pays."
