"""The source of a kernel's functions."""

import ast
import dis
import functools
import inspect
import itertools
import linecache
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

from ttnn.compiler.fields import is_ours

_remembered: dict[str, str] = {}  # by a file's name, its text when it last defined a kernel


def _text_of(filename: str) -> str:
    linecache.checkcache(filename)
    return "".join(linecache.getlines(filename))


@functools.lru_cache(64)
def _definitions(source: str) -> dict[int, ast.AST]:
    """By the number of their first line, as a function's code has it."""
    found: dict[int, ast.AST] = {}
    try:
        waiting: list[ast.AST] = [ast.parse(source)]
    except SyntaxError:  # the file has been edited since
        return found
    for owner in waiting:
        for node in ast.iter_child_nodes(owner):
            if isinstance(node, ast.FunctionDef):
                found[min([node.lineno, *(x.lineno for x in node.decorator_list)])] = node
            if not isinstance(node, ast.expr):
                waiting.append(node)
    return found


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _instructions(code: CodeType) -> list[tuple[str, str]]:
    """Leaves out how a method is looked up, which depends on what else was compiled with the function."""
    return [
        (x.opname.replace("METHOD", "ATTR"), "" if x.opcode in dis.hasjrel else repr(x.argval))
        for x in dis.get_instructions(code)
        if x.opname not in ("PUSH_NULL", "EXTENDED_ARG", "NOP") and not isinstance(x.argval, CodeType)
    ]


@functools.lru_cache(64)
def _compiled(source: str) -> dict[tuple[int, str], CodeType]:
    module = compile(source, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
    return {(code.co_firstlineno, code.co_name): code for code in _codes(module)}


def _is_source_of(code: CodeType, source: str) -> bool:
    if any(name.startswith("@py") for name in code.co_names):  # pytest has rewritten its assertions
        return True
    return _instructions(_compiled(source)[code.co_firstlineno, code.co_name]) == _instructions(code)


@functools.cache
def parsed(code: CodeType, filename: str, verifies: bool) -> Any:
    """Returns the definition of a function's code, or None. Codes of different files may be equal.

    verifies: whether to make sure that the file has not been edited since its import.
    """
    for remembered in (_remembered.get(filename), None):
        source = remembered or _text_of(filename)
        found = _definitions(source).get(code.co_firstlineno)
        if getattr(found, "name", "") == code.co_name and (not verifies or _is_source_of(code, source)):
            return found
    return None


def enclosing_class(code: CodeType) -> str:
    """Returns the name of the class within which a function was defined, or nothing."""
    scopes = [*code.co_qualname.split(".")[:-1], ""]
    classes = [name for name, after in itertools.pairwise(scopes) if "<locals>" not in (name, after)]
    return classes[-1] if classes else ""


def remember(kind: type) -> None:
    """Reads a class's file as it is imported, so that a later edit does not change what is compiled."""
    codes = [function.__code__ for function in vars(kind).values() if inspect.isfunction(function)]
    for filename in {code.co_filename for code in codes}:
        _remembered[filename] = _text_of(filename)
    for code in codes:
        parsed(code, code.co_filename, not is_ours(kind))


def is_in_files(kind: type) -> bool:
    """Whether another process would find the very source that this one has read."""
    methods = (x for base in kind.__mro__ for x in vars(base).values() if inspect.isfunction(x))
    names = {method.__code__.co_filename for method in methods} & _remembered.keys()
    return all(Path(name).is_file() and _text_of(name) == _remembered[name] for name in names)
