"""Fingerprints of a user's code, which ignore its comments, its line numbers and ttnn's version."""

import ast
import dis
import functools
import hashlib
import inspect
import numbers
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ttnn.compiler.sources import parsed
from ttnn.errors import is_users_file

MOST_DEPTH = 8  # of references that are followed
PLAIN = numbers.Number | np.bool_ | str | bytes | None


def digest_of(thing: Any) -> str:
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:16]


def source_of(function: Any, write: Callable[[ast.AST], str] = ast.unparse) -> list[str] | None:
    """Returns each statement but the docstring, or None for a lambda or where the source is lost."""
    if (definition := parsed(function.__code__, function.__code__.co_filename, False)) is None:
        return None
    body = definition.body[ast.get_docstring(definition) is not None :]
    return [write(node) for node in (definition.args, *body)]


def is_users(thing: Any) -> bool:
    if inspect.isfunction(thing):
        return is_users_file(thing.__code__.co_filename)
    if inspect.isclass(thing):
        return any(is_users(member) for member in vars(thing).values() if inspect.isfunction(member)) or (
            is_users(inspect.getmodule(thing))
        )
    return inspect.ismodule(thing) and is_users_file(getattr(thing, "__file__", None) or "<frozen>")


def _references(function: Any) -> Iterator[tuple[str, Any]]:
    """Yields the outer variables that a function names but does not assign, and their modules' attributes."""
    code = function.__code__
    closure = inspect.getclosurevars(function)
    assigned = {x.argval for x in dis.get_instructions(code) if x.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for name, value in sorted({**closure.globals, **closure.nonlocals}.items()):
        if inspect.ismodule(value) and is_users(value):
            yield from ((x, getattr(value, x)) for x in code.co_names if hasattr(value, x))
        elif name not in assigned and name != "__class__":
            yield name, value


class _Describer:
    """Turns code and values into nested lists, whose `repr` is hashed.

    has_state: whether lists, dicts and the like count where code refers to them. They are often logs.
    """

    def __init__(self, has_state: bool) -> None:
        self.has_state = has_state
        self.seen = set[int]()

    def referred(self, pairs: Any, depth: int) -> list[Any]:
        kinds = PLAIN | tuple | type | types.FunctionType | functools.partial | property | staticmethod
        return [(name, self.value(x, depth)) for name, x in pairs if self.has_state or isinstance(x, kinds)]

    def _compiled(self, code: types.CodeType) -> tuple[Any, ...]:
        """Another process may lack the source, and has the same bytecode. Another Python may not."""
        constants = [x for x in code.co_consts if isinstance(x, PLAIN)]
        inner = [self._compiled(x) for x in code.co_consts if isinstance(x, types.CodeType)]
        return code.co_names, constants, *([code.co_code, inner] if self.has_state else [])

    def value(self, thing: Any, depth: int = MOST_DEPTH) -> Any:
        if isinstance(thing, PLAIN):
            return repr(thing.item() if isinstance(thing, np.generic) else thing)
        if isinstance(thing, np.ndarray) and thing.dtype != object:
            return thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
        if (depth := depth - 1) < 0:
            return None
        if isinstance(thing, tuple | list | dict):
            return [self.value(part, depth) for part in (thing.items() if isinstance(thing, dict) else thing)]
        if isinstance(thing, functools.partial):
            return self.value((thing.func, thing.args, sorted(thing.keywords.items())), depth + 1)
        if isinstance(thing, property | staticmethod | classmethod | types.MethodType):
            parts = [getattr(thing, name, None) for name in ("fget", "__func__", "__self__")]
            return self.value(parts, depth + 1)
        if not is_users(thing) and not is_users(type(thing)):
            return getattr(thing, "__name__", type(thing).__name__)
        if id(thing) in self.seen or inspect.ismodule(thing):
            return None
        self.seen.add(id(thing))
        if inspect.isfunction(thing):
            source = (not self.has_state and source_of(thing)) or self._compiled(thing.__code__)
            defaults = self.value((thing.__defaults__, thing.__kwdefaults__), depth)
            return source, defaults, self.referred(_references(thing), depth)
        if inspect.isclass(thing):
            members = [x for x in vars(thing).items() if not x[0].startswith("_") or inspect.isfunction(x[1])]
            if not self.has_state:  # an attribute in lower case is often a counter
                members = [(name, x) for name, x in members if name.isupper() or not isinstance(x, PLAIN)]
            return self.value(thing.__bases__, depth), self.referred(members, depth)
        return self.value((type(thing), getattr(thing, "__dict__", None)), depth)


def fingerprint(thing: Any, has_state: bool = False) -> str:
    """Of a value, or of a user's function, class or object with all of the user's that it refers to."""
    return digest_of(_Describer(has_state).value(thing))
