"""What our own code expects of the methods that a user's kernel defines for it."""

import inspect
import typing
from typing import Any

from ttnn.compiler.fields import Layout, is_ours
from ttnn.compiler.tree import Expression

WORDS = {int: "an integer", float: "a number", bool: "a flag"}
FILLS = {"observe": "its argument", "encode": "self.volley", "integrate": "self.potentials"}
MEANINGS = {
    "step": "the reward and whether the task has terminated, as in `return 1.0, False`",
    "winner": "the neuron and its spike time, as two integers",
}


def place_of(function: Any) -> str:
    """The function's file and line, with which a message begins."""
    return f"{function.__code__.co_filename}, line {function.__code__.co_firstlineno}: "


def overridden(owner: object, name: str) -> Any:
    """Our own method of this name, or None."""
    return next(
        (vars(base)[name] for base in type(owner).__mro__ if is_ours(base) and name in vars(base)), None
    )


def usage(method: Any) -> str:
    return f"{method.__name__}({', '.join(inspect.signature(method).parameters)})"


def misfit(method: Any, result: Any) -> str:
    """Why a user's method may not return this in place of ours, or nothing."""
    wanted = inspect.signature(method).return_annotation
    if method.__name__ in FILLS and isinstance(result, Expression | tuple):
        return f"{method.__name__} must write into {FILLS[method.__name__]}, and return nothing"
    kinds = typing.get_args(wanted) or (wanted,)
    if not all(kind in WORDS for kind in kinds):
        return ""
    found = result if type(result) is tuple else (result,)
    if len(found) != len(kinds) or not all(isinstance(x, Expression) for x in found):
        described = MEANINGS.get(method.__name__) or " and ".join(WORDS[kind] for kind in kinds)
        return f"{method.__name__} must return {described}"
    if any(kind is int and x.range.is_float for kind, x in zip(kinds, found, strict=True)):
        return f"{method.__name__} must return integers, and this may be a float; use int(), round() or //"
    return ""


def blamed_for(layout: Layout, message: str) -> str:
    """The place of the user's method that one of our assertions names by its first word, if there is one."""
    names = [first := message.partition(" ")[0], *(["learn", "act"] if first == "reinforce" else [])]
    methods = (getattr(type(part), name, None) for name in names for part in layout.parts.values())
    return next((place_of(x) for x in methods if inspect.isfunction(x) and not is_ours(x)), "")
