"""Makes a user's kernel ready: calls its `__init__`, and finds out which of its attributes are state."""

import ast
import contextlib
import copy
import dataclasses
import difflib
import inspect
import numbers
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from torch import nn

from ttnn.compiler import hooks
from ttnn.compiler.checker import check
from ttnn.compiler.expressions import KernelError
from ttnn.compiler.fields import Field, Kind, Layout, Part, Role, as_field, fixed, is_ours, state
from ttnn.compiler.liveness import live_fields
from ttnn.compiler.tree import WHOLE, Program
from ttnn.errors import CannotRun, SettingError, TTNNError, one_line, show, users_line
from ttnn.identity import digest_of, fingerprint, source_of
from ttnn.kernels.own import OwnKernel
from ttnn.params import number

DRIVING = (
    "reset",
    "count_episode",
    "show",
    "receive",
    "receive_numbers",
    "take_step",
    "enter",
    "look",
    "take_action",
    "take_outcome",
    "guard",
)
"""Methods by which drivers call the paper's kernels."""
FLAGS = dict.fromkeys(("true", "on", "yes", "1"), True) | dict.fromkeys(("false", "off", "no", "0"), False)
TAKEN_NAMES = ("dice",)  # by the module that holds a kernel's state
CARRIED = "as the last step has left it"


def _place(kind: type) -> str:
    """The class's file and line, with which a message begins."""
    with contextlib.suppress(OSError, TypeError):
        return f"{inspect.getsourcefile(kind)}, line {inspect.getsourcelines(kind)[1]}: "
    return ""


def refuse(kind: type, reason: str) -> KernelError:
    return KernelError(f"{_place(kind)}{kind.__name__} {reason}")


def parameters_of(kind: type[OwnKernel], skipped: int = 0) -> dict[str, inspect.Parameter]:
    """Those of its `__init__`, after `self` and so many more, and of the bases that it passes the rest to."""
    found: dict[str, inspect.Parameter] = {}
    for base in (base for base in kind.__mro__ if "__init__" in vars(base) and not is_ours(base)):
        own = list(inspect.signature(base.__init__).parameters.values())[1:]  # type: ignore[misc]
        named = [x for x in own if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
        found = {x.name: x for x in named[skipped if own[:1] == named[:1] else 0 :]} | found
        if len(named) == len(own) or base is object:
            break
    return found


def _as_type_of(default: Any, value: Any) -> Any:
    if value is None:
        return None
    if type(default) is bool:
        if (flag := FLAGS.get(str(value).lower())) is None:
            raise ValueError("must be true or false")
        return flag
    if type(default) in (int, float):
        read = number(value)
        return type(default)(read) if isinstance(default, float) or read % 1 == 0 else read
    if isinstance(default, tuple) or (default is None and isinstance(value, list)):
        if not isinstance(value, list | tuple):
            raise ValueError("must be a list")
        defaults = (
            default if default and len(default) == len(value) else [(default or [None])[0]] * len(value)
        )
        return tuple(map(_as_type_of, defaults, value))
    if default is None and isinstance(value, str):
        with contextlib.suppress(ValueError):
            return number(value)
    return value


def typed_keywords(
    kind: type[OwnKernel], given: Mapping[str, Any], section: str, skipped: int = 0
) -> dict[str, Any]:
    """Each value takes the type of its default, so that a sweep over 1 and 0.5 compiles once."""
    parameters, found = parameters_of(kind, skipped), dict(given)
    for name, value in given.items():
        if name not in parameters:
            takes = f"it takes {', '.join(parameters)}" if parameters else "it takes none"
            raise SettingError(
                f"{section}.{name}", value, f"is no keyword of {kind.__name__}.__init__; {takes}"
            )
        try:
            found[name] = _as_type_of(parameters[name].default, value)
        except ValueError as error:
            raise SettingError(f"{section}.{name}", value, f"{error}, as its default is") from None
    return found


def _has_same_numbers(one: Any, other: Any) -> bool:
    """Compares only what a kernel can read."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_has_same_numbers, one, other))
    if isinstance(one, Field) or as_field(one) is None:
        return True
    return as_field(other) is not None and np.array_equal(one, other, equal_nan=True)


def _is_readable(value: Any) -> bool:
    return isinstance(value, tuple) or as_field(value) is not None


def _refuse_misspelt(kernel: OwnKernel, program: Program) -> None:
    """A method that nothing calls, and that nearly has a hook's name, would leave the rule unchanged."""
    ours = {name for base in type(kernel).__mro__ if is_ours(base) for name in vars(base) if name[0] != "_"}
    for name, method in inspect.getmembers(type(kernel), inspect.isfunction):
        if name not in ours and not is_ours(method) and method not in program.users:
            for hook in difflib.get_close_matches(name, ours - set(DRIVING), 1, 0.8):
                raise KernelError(f"{hooks.place_of(method)}nothing calls {name}; did you mean {hook}?")


def initialise(kernel: OwnKernel, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Calls the user's `__init__`, once any attributes of our own are in place."""
    kind, before = type(kernel), dict(vars(kernel))
    twin, twins_keywords = copy.deepcopy((kernel, dict(keywords)))
    for name in (
        name for name in DRIVING if hooks.overridden(kernel, name) not in (None, getattr(kind, name, None))
    ):
        raise KernelError(
            f"{hooks.place_of(getattr(kind, name))}{name} is for ttnn's own use; give this method "
            "another name"
        )
    for name in (name for name in before if name[0] != "_" and hasattr(kind, name)):
        if not hooks.overridden(kernel, name) and not inspect.isfunction(getattr(kind, name)):
            raise refuse(
                kind, f"sets {name} in its class, where it has no effect; set self.{name} in __init__"
            )
    try:
        kind.__init__(kernel, *arguments, **keywords)
        kind.__init__(twin, *arguments, **twins_keywords)
    except Exception as error:
        if getattr(error, "name", "") == "_dice":
            raise TTNNError(
                "__init__ runs once for all seeds, so draw random numbers in another "
                f"method{users_line(error)}"
            ) from None
        if isinstance(error, TypeError) and error.__traceback__ and not error.__traceback__.tb_next:
            wanted = ", ".join(
                ["self", *["variables", "actions"][: len(arguments)], "and keywords with defaults"]
            )
            raise refuse(kind, f"needs an __init__ that takes {wanted}: {show(error)}") from None
        raise TTNNError(
            f"{kind.__name__}.__init__ failed: {show(one_line(error))}{users_line(error)}"
        ) from error
    for name, value in vars(kernel).items():
        was = before.get(name, value)
        if (value is not was and not isinstance(was, numbers.Real)) or inspect.isfunction(
            getattr(kind, name, None)
        ):
            raise refuse(kind, f"has {name} already, which __init__ must not replace; choose another name")
        if not _has_same_numbers(value, vars(twin).get(name)):
            raise refuse(
                kind,
                f"gives self.{name} another value each time it is made, so no run could be repeated or "
                "resumed; use np.random.default_rng(0) in __init__, or self.random() in another method",
            )
    own_names = frozenset(vars(kernel)) - frozenset(before)
    first = {name: x for name, x in vars(kernel).items() if x is not before.get(name) and _is_readable(x)}
    first |= {name: getattr(kernel, name, None) for name in ("max_steps", "variables") if name not in before}
    vars(kernel).update(
        _own_names=own_names, _first_values=fingerprint(sorted(first.items())), _stamp=os.urandom(8).hex()
    )


def fix_shapes(kernel: Part, sizes: Collection[str]) -> None:
    """Compiles in these sizes, which none of the user's keywords can change, and the arrays that have them.

    Its code is checked, so it needs no limits on their values, which the user's rules may not keep to.
    """
    lengths = {getattr(kernel, name) for name in sizes}
    for name, value in vars(kernel).items():
        if name in sizes:
            setattr(kernel, name, fixed(value))
        elif (field := as_field(value)) and (field is value or (field.shape and set(field.shape) <= lengths)):
            vars(kernel)[name] = dataclasses.replace(
                field, within=None, usually=field.within, has_fixed_shape=bool(field.shape)
            )


def _as_state(kernel: OwnKernel, name: str, field: Field, is_real: bool, folder: str) -> Field:
    dtype = field.dtype if field.shape or field.dtype.kind == "f" else np.float64 if is_real else np.int64
    stored = name
    while (
        hasattr(nn.Module(), stored) or stored in TAKEN_NAMES or (stored != name and stored in vars(kernel))
    ):
        stored += "_"
    stored = folder + stored
    if field.kind is Kind.SCRATCH:
        return dataclasses.replace(field, kind=Kind.STATE, role=Role.EPISODE, meaning=CARRIED, stored=stored)
    return state(
        Role.WEIGHT,
        f"self.{name}",
        *field.shape,
        dtype=dtype,
        value=field.value,
        stored=stored,
        refuses_nan=True,
        has_fixed_shape=field.has_fixed_shape,
    )


def _refuse_unfit_state(kernel: OwnKernel, name: str, field: Field) -> None:
    if np.isnan(field.value).any():
        raise refuse(type(kernel), f"starts self.{name} as NaN; use a number, or infinity")
    arrays = {key: x for key, x in vars(kernel).items() if isinstance(x, np.ndarray)}
    for other in arrays.keys() - {name} if name in arrays else ():
        if np.shares_memory(arrays[name], arrays[other]):
            reason = f"writes to self.{name}, which shares its memory with self.{other}; make one a .copy()"
            raise refuse(type(kernel), reason)


def find_state(kernel: OwnKernel, driver: Callable[[], Part]) -> tuple[str, str]:
    """Turns each attribute that a method writes to into state.

    Returns digests of the user's source alone, and of all that decides what it does.
    Scratch memory that a step may read before it writes becomes state too, or it might be another seed's.
    """
    needed = ("start", "step", "observe", "act")
    for method in (getattr(type(kernel), name, None) for name in needed):
        if getattr(method, "__module__", "") == OwnKernel.__module__:
            raise refuse(type(kernel), f"must define {hooks.usage(method)}")
    while True:
        try:
            layout = Layout(driver())
        except CannotRun as reason:
            raise refuse(type(kernel), f"cannot be compiled: {reason}") from None
        program, changes = check(layout, {"run": [WHOLE]}, False, is_for_python=True, infers=True), 0
        prefix = layout.path_of(kernel)
        folder = "" if prefix.endswith(".own") else "own."
        fields = {name: x for name, value in vars(kernel).items() if (x := as_field(value))}
        for name, field in fields.items():
            if (is_real := program.stored.get(f"{prefix}.{name}")) is None:
                continue
            becomes_real = field.refuses_nan and is_real and not field.shape and field.dtype.kind != "f"
            if field.kind is Kind.SETTING or becomes_real:
                _refuse_unfit_state(kernel, name, field)
                vars(kernel)[name] = _as_state(kernel, name, field, is_real, folder)
                changes += 1
            else:
                field.within = None  # which the user's code may not keep to
        if not changes:
            break
    live = live_fields(check(layout, {"run": [WHOLE]}, False, is_for_python=True), layout)
    for name, field in fields.items():
        if field.kind is Kind.SCRATCH and f"{prefix}.{name}" in live and not name.startswith("_"):
            vars(kernel)[name] = _as_state(kernel, name, field, False, folder)
    _refuse_misspelt(kernel, program)
    return _digest(kernel, program), _identity(kernel, program)


def _digest(kernel: OwnKernel, program: Program) -> str:
    """Of the functions that are reached, and of the constants that they name, whatever their lines."""
    bases = [base for base in type(kernel).__mro__ if not is_ours(base) and base is not object]
    functions = {*program.users, *(vars(base)["__init__"] for base in bases if "__init__" in vars(base))}
    parts = []
    for function in functions:
        code = function.__code__
        constants = {
            name: vars(base)[name] for base in bases[::-1] for name in code.co_names if name in vars(base)
        }
        constants |= {
            name: function.__globals__[name] for name in code.co_names if name in function.__globals__
        }
        plain = sorted(
            f"{name}={x!r}" for name, x in constants.items() if isinstance(x, numbers.Real | tuple)
        )
        parts.append(repr((function.__name__, source_of(function, ast.dump), plain)))
    return digest_of(sorted(parts))


def _identity(kernel: OwnKernel, program: Program) -> str:
    """Of the functions that are reached, of every constant that they read, and of the first values."""
    sources = sorted(repr((function.__name__, source_of(function))) for function in program.users)
    return fingerprint((sources, sorted(program.constants), vars(kernel)["_first_values"]))
