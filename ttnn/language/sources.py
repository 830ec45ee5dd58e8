"""The source of a kernel's functions."""

import ast
import functools
import inspect
import linecache
from pathlib import Path
from types import CodeType
from typing import Any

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


@functools.cache
def parsed(code: CodeType, filename: str) -> Any:
    """The definition of a function's code, or None. Codes of different files may be equal."""
    for text in (_remembered.get(filename), None):
        found = _definitions(text or _text_of(filename)).get(code.co_firstlineno)
        if getattr(found, "name", "") == code.co_name:
            return found
    return None


def remember(kind: type) -> None:
    """Reads a class's file as it is imported, so that a later edit does not change what is compiled."""
    codes = [function.__code__ for function in vars(kind).values() if inspect.isfunction(function)]
    for filename in {code.co_filename for code in codes}:
        _remembered[filename] = _text_of(filename)
    for code in codes:
        parsed(code, code.co_filename)


def is_in_files(kind: type) -> bool:
    """Whether another process would find the very source that this one has read."""
    methods = (x for base in kind.__mro__ for x in vars(base).values() if inspect.isfunction(x))
    names = {method.__code__.co_filename for method in methods} & _remembered.keys()
    return all(Path(name).is_file() and _text_of(name) == _remembered[name] for name in names)
