"""A digest of what a plugin would do: the code and the values that its hooks can reach.

A version says nothing of a plugin that is being written, and its file says too little: it may live in a notebook, take
a limit as an argument, or have been edited since it was imported. A pickle names an importable class without its code,
and differs from one process to the next. So this walks the live objects, and stops at libraries.
"""

from __future__ import annotations

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib
import importlib.util
import logging
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from crowdspec.registry import HOOKS

_ATOMS = (type(None), bool, int, float, complex, str, range)
_ACCESSORS = (FunctionType, staticmethod, classmethod, property, functools.cached_property)


def fingerprint(plugin: object, components: Iterable[type] = ()) -> str:
    """The same in every process, until the code or a value changes. `components` are the classes that it brings."""
    hooks, components = [getattr(plugin, hook, None) for hook in HOOKS], list(components)
    own = {_package(getattr(part, "__module__", None)) for part in (*hooks, *components)}
    try:
        return _Walk(own - {"crowdspec", ""}).digest([hooks, components]).hex()[:32]
    except Exception:  # what cannot be examined cannot be trusted to have stayed the same
        return os.urandom(16).hex()


class _Walk:
    def __init__(self, own: set[str]) -> None:
        self._own = own
        # Each value is held, so that its id is not given to another.
        self._seen: dict[int, tuple[object, bytes]] = {}

    def digest(self, value: Any) -> bytes:
        if type(value) in _ATOMS:
            return hashlib.sha256(ascii(value).encode()).digest()
        if isinstance(value, bytes | bytearray):
            return hashlib.sha256(b"bytes" + value).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, b"a cycle"
            parts = [type(value).__name__, *self._parts(value)]
            self._seen[id(value)] = value, hashlib.sha256(b"".join(map(self.digest, parts))).digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        if type(value) in (list, tuple):
            return list(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, np.ndarray):
            return str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_exceptiontable
        if isinstance(value, ModuleType):
            return self._module(value, [name for name in vars(value) if not name.startswith("__")])
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return [value.func]
        if "__wrapped__" in getattr(value, "__dict__", ()) or isinstance(value, staticmethod | classmethod):
            return [value.__wrapped__]  # a compiled kernel, or a cached function
        return [type(value), *_state(value)]

    def _function(self, function: FunctionType) -> Iterator[Any]:
        codes = list(_codes(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        values: list[Any] = [function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                values.append(cell.cell_contents)
        if self._is_library(function.__globals__.get("__name__")):
            # A library's decorator or factory may hold the plugin's own function or number.
            held = [value for value in values if type(value) in (*_ATOMS, FunctionType)]
            yield function.__module__, function.__qualname__, held
            return
        yield function.__code__
        used = {op.argval for code in codes for op in dis.get_instructions(code) if op.opname in _LOADS}
        values += [function.__globals__[name] for name in sorted(used) if name in function.__globals__]
        values += self._imported(codes, function.__globals__.get("__package__"))
        for value in values:
            yield self._module(value, names) if isinstance(value, ModuleType) else value

    def _imported(self, codes: list[CodeType], package: str | None) -> Iterator[ModuleType]:
        """The plugin's modules that a function imports only when it runs."""
        for code in codes:
            steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
            for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    with contextlib.suppress(ImportError):
                        name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                        if not self._is_library(name):
                            yield __import__(name, fromlist=members.argval or ["__name__"])

    def _module(self, module: ModuleType, names: list[str], within: tuple[ModuleType, ...] = ()) -> list[Any]:
        """Of a module's members, only those that are named can matter."""
        if self._is_library(module.__name__) or module in within:
            return [module.__name__]
        members = [(name, vars(module)[name]) for name in names if name in vars(module)]
        return [
            (name, self._module(member, names, (*within, module)) if isinstance(member, ModuleType) else member)
            for name, member in members
        ]

    def _class(self, cls: type) -> Iterator[Any]:
        yield cls.__qualname__
        # A class that `type` or pydantic made is credited to their module, where it is not to be found.
        if self._is_library(cls.__module__) and (cls.__name__ in vars(sys.modules[cls.__module__]) or not _fields(cls)):
            yield cls.__module__
            return
        yield cls.__bases__
        for name, member in sorted(vars(cls).items()):
            is_bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(member, _ACCESSORS)
            if not is_bookkeeping:
                yield name, member
        for name, field in _fields(cls).items():
            yield name, field.default, field.default_factory, field.metadata
        for name, private in getattr(cls, "__private_attributes__", {}).items():
            yield name, private.default, private.default_factory

    def _is_library(self, module: str | None) -> bool:
        return _package(module) not in self._own and _is_installed(_package(module))


_LOADS = ("LOAD_GLOBAL", "LOAD_NAME")


def _fields(cls: type) -> dict[str, Any]:
    return dict(getattr(cls, "__pydantic_fields__", {}))


def _state(value: Any) -> list[Any]:
    """What a pickle would keep. A lock, a log or an open connection has nothing that a result depends on here."""
    if isinstance(value, logging.Logger):
        return []
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return [getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_installed(package: str) -> bool:
    if package in ("", "__main__"):
        return False
    if package == "crowdspec":
        return True
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # a module that was made by hand
        return False
    if spec is None:
        return False
    place = spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    return place in ("built-in", "frozen") or place.startswith(_library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(os.path.join(folder, "") for folder in [*folders, os.path.join(sys.base_prefix, "DLLs")])
