"""Makes a user's kernel ready: calls its `__init__`, and finds out which of its attributes are state."""

import ast
import contextlib
import copy
import dataclasses
import difflib
import enum
import functools
import inspect
import numbers
import os
import types
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from torch import nn

from ttnn.compiler.checker import check
from ttnn.compiler.contracts import overridden, place_of, usage
from ttnn.compiler.fields import Field, Kind, Layout, Members, Part, Role, as_field, fixed, is_ours, state
from ttnn.compiler.liveness import live_fields
from ttnn.compiler.tree import INT, Program
from ttnn.compiler.values import KernelError
from ttnn.custom.kernels import CustomKernel, Layer
from ttnn.errors import SettingError, TTNNError, one_line, show, users_line
from ttnn.identity import digest_of, fingerprint, is_users, source_of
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


@functools.cache
def mixed(*bases: type) -> Any:
    """Returns a class that has the first one's name, and the methods of them all."""
    names = {name: getattr(bases[0], name) for name in ("__module__", "__qualname__")}
    return type(
        bases[0].__name__,
        bases,
        names | {"__reduce_ex__": lambda self, _: (_blank, (bases,), vars(self)), "_is_mixed": True},
    )


def _blank(bases: tuple[type, ...]) -> Any:
    return object.__new__(mixed(*bases))


def _is_helper(value: Any) -> bool:
    """Whether it is an object of a user's class. A frozen dataclass is only settings."""
    is_frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
    is_plain = hasattr(value, "__dict__") and not isinstance(value, type | tuple | enum.Enum | nn.Module)
    return isinstance(value, CustomKernel) or (is_plain and not is_frozen and is_users(type(value)))


def _adopted(value: Any, parts: dict[int, Any]) -> Any:
    """Turns helper objects, and tuples of those or of arrays, into parts.

    Each is a copy, since it may be shared.
    """
    if id(value) in parts:
        return parts[id(value)]
    if inspect.ismethod(value) and _is_helper(value.__self__):
        return types.MethodType(value.__func__, _adopted(value.__self__, parts))
    part: Any
    kind: Any = type(value)
    if kind in (tuple, list) and any(_is_helper(x) or isinstance(x, np.ndarray) for x in value):
        part = Members(())
        attributes = vars(Members(value))
    elif _is_helper(value):
        part = object.__new__(kind if isinstance(value, Part) else mixed(kind, Part))
        attributes = vars(value)
    else:
        return value
    parts[id(value)] = part
    vars(part).update({name: _adopted(x, parts) for name, x in attributes.items()}, _is_helper=True)
    return part


def _custom_parts(kernel: Any, layout: Layout) -> dict[str, Any]:
    return {path: part for path, part in layout.parts.items() if part is kernel or "_is_helper" in vars(part)}


def _place(kind: type) -> str:
    """The class's file and line, with which a message begins."""
    kind = kind.__bases__[0] if "_is_mixed" in vars(kind) else kind
    with contextlib.suppress(OSError, TypeError):
        return f"{inspect.getsourcefile(kind)}, line {inspect.getsourcelines(kind)[1]}: "
    return ""


def refuse(kind: type, reason: str) -> KernelError:
    return KernelError(f"{_place(kind)}{kind.__name__} {reason}")


def parameters_of(kind: type[CustomKernel], skipped: int = 0) -> dict[str, inspect.Parameter]:
    """Those of its `__init__`, after `self` and so many more, and of the bases that it passes the rest to."""
    found: dict[str, inspect.Parameter] = {}
    for base in kind.__mro__:
        if "__init__" in vars(base) and not is_ours(base):
            parameters = list(inspect.signature(base.__init__).parameters.values())[1:]  # type: ignore[misc]
            named = [x for x in parameters if x.kind not in (x.VAR_POSITIONAL, x.VAR_KEYWORD)]
            found = {x.name: x for x in named[skipped if parameters[:1] == named[:1] else 0 :]} | found
            if len(named) == len(parameters) or base is object:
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
    kind: type[CustomKernel], given: Mapping[str, Any], section: str, skipped: int = 0
) -> dict[str, Any]:
    """Each value takes the type of its default, so that a sweep over 1 and 0.5 compiles once."""
    parameters = parameters_of(kind, skipped)
    found = dict(given)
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


def _first_values(value: Any, seen: set[int]) -> Any:
    """Returns all that a kernel can read of a value, also within its helpers."""
    if isinstance(value, tuple | list):
        return [_first_values(x, seen) for x in value]
    if _is_helper(value) and id(value) not in seen:
        seen.add(id(value))
        return [(name, _first_values(x, seen)) for name, x in sorted(vars(value).items())]
    if isinstance(value, Field):
        return value.shape, value.value
    return value if as_field(value) else None


def _check_spelling(kernel: CustomKernel, program: Program) -> None:
    """A method that nothing calls, and that nearly has a hook's name, would leave the rule unchanged."""
    ours = {name for base in type(kernel).__mro__ if is_ours(base) for name in vars(base) if name[0] != "_"}
    for name, method in inspect.getmembers(type(kernel), inspect.isfunction):
        if name not in ours and not is_ours(method) and method not in program.users:
            for hook in difflib.get_close_matches(name, ours - set(DRIVING), 1, 0.75):
                raise KernelError(f"{place_of(method)}nothing calls {name}; did you mean {hook}?")


def initialise(kernel: CustomKernel, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> None:
    """Calls the user's `__init__`, once any attributes of our own are in place."""
    kind = type(kernel)
    before = dict(vars(kernel))
    twin, twins_keywords = copy.deepcopy((kernel, dict(keywords)))
    for name in DRIVING:
        if overridden(kernel, name) not in (None, getattr(kind, name, None)):
            raise KernelError(
                f"{place_of(getattr(kind, name))}{name} is for ttnn's own use; give this method another name"
            )
    of_classes = {
        name
        for base in kind.__mro__
        for name, value in vars(base).items()
        if not (is_ours(base) or inspect.isfunction(value) or name.startswith("_"))
    }
    for name in sorted(of_classes & before.keys() - {"cluster_weights"}):
        raise refuse(kind, f"sets {name} in its class, where it has no effect; set self.{name} in __init__")
    try:
        kind.__init__(kernel, *arguments, **keywords)
        kind.__init__(twin, *arguments, **twins_keywords)
    except Exception as error:
        if getattr(error, "name", "") == "_rng":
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
        if (value is not was and not isinstance(was, numbers.Real)) or (
            name != "normal" and inspect.isfunction(getattr(kind, name, None))
        ):
            raise refuse(kind, f"has {name} already, which __init__ must not replace; choose another name")
        if (
            value is not before.get(name)
            and len({fingerprint(_first_values(vars(x).get(name), {id(x)})) for x in (kernel, twin)}) > 1
        ):
            raise refuse(
                kind,
                f"gives self.{name} another value each time it is made, so no run could be repeated or "
                "resumed; use np.random.default_rng(0) in __init__, or self.random() in another method",
            )
    custom_names = frozenset(vars(kernel)) - frozenset(before)
    changed = {name: x for name, x in vars(kernel).items() if x is not before.get(name) or name not in before}
    first = {name: _first_values(x, {id(kernel)}) for name, x in changed.items()}
    first |= {name: getattr(kernel, name, None) for name in ("max_steps", "variables") if name not in before}
    parts: dict[int, Any] = {id(kernel): kernel}
    vars(kernel).update({name: _adopted(x, parts) for name, x in changed.items()})
    first_values = fingerprint(sorted((name, x) for name, x in first.items() if x is not None))
    vars(kernel).update(_custom_names=custom_names, _first_values=first_values)
    for part in parts.values():
        vars(part)["_stamp"] = os.urandom(8).hex()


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


def _stored_name(part: Any, name: str) -> str:
    """Returns a name that no torch module has already."""
    stored = name
    while hasattr(nn.Module(), stored) or stored in TAKEN_NAMES or (stored != name and stored in vars(part)):
        stored += "_"
    return stored


def _as_state(part: Any, name: str, field: Field, is_float: bool, folder: str) -> Field:
    dtype = field.dtype if field.shape or field.dtype.kind == "f" else np.float64 if is_float else np.int64
    stored = folder + _stored_name(part, name)
    if field.kind is Kind.SCRATCH:
        return dataclasses.replace(field, kind=Kind.STATE, role=Role.EPISODE, meaning=CARRIED, stored=stored)
    return state(
        Role.WEIGHT,
        f"self.{name}",
        *field.shape,
        dtype=dtype,
        value=field.value,
        stored=stored,
        rejects_nan=True,
        has_fixed_shape=field.has_fixed_shape,
    )


def _check_first_value(part: Any, name: str, field: Field, parts: Iterable[Any]) -> None:
    if np.isnan(field.value).any():
        raise refuse(type(part), f"starts self.{name} as NaN; use a number, or infinity")
    for owner in parts:
        for other, array in vars(owner).items():
            if (
                isinstance(array, np.ndarray)
                and (owner is not part or other != name)
                and np.shares_memory(vars(part)[name], array)
            ):
                raise refuse(
                    type(part),
                    f"writes to self.{name}, which shares its memory with self.{other}; make one a .copy()",
                )


def _prepare_helpers(kernel: Any, layout: Layout, folder: str) -> None:
    """Names their buffers and their members in an export, and gives them the kernel's random numbers."""
    root = layout.path_of(kernel)
    for path, part in _custom_parts(kernel, layout).items():
        if part is not kernel:
            owner, _, name = path.rpartition(".")
            vars(part)["stored_as"] = (folder if owner == root else "") + _stored_name(
                layout.parts[owner], name
            )
            vars(part)["_export_prefix"] = f"own_{path.removeprefix(f'{root}.').replace('.', '__')}__"
            if isinstance(part, CustomKernel):
                part._rng = kernel._rng
            if isinstance(part, Layer):
                fix_shapes(part, ("columns", "lines", "neurons"))


def _watched(kernel: Any, layout: Layout) -> dict[str, str]:
    """Returns the path of each attribute that `watch` names."""
    names = kernel.watch
    root = layout.path_of(kernel)
    if not isinstance(names, str | tuple | list) or not all(isinstance(name, str) for name in names):
        return {}  # an attribute of the user's that only has this name
    found = {name: f"{root}.{name}" for name in ([names] if isinstance(names, str) else names)}
    for name, path in found.items():
        if path not in layout.fields:
            known = [x.removeprefix(f"{root}.") for x in layout.fields if x.startswith(f"{root}.")]
            hint = "".join(f"; did you mean {x}?" for x in difflib.get_close_matches(name, known, 1))
            raise refuse(
                type(kernel), f"watches {name}, which is no number or array that __init__ has set{hint}"
            )
    return found


def find_state(kernel: CustomKernel, driver: Callable[[], Part]) -> tuple[str, str]:
    """Turns each attribute that a method writes to into state.

    Returns digests of the user's source alone, and of all that decides what it does.
    Scratch memory that a step may read before it writes becomes state too, or it might be another seed's.
    """
    needed = ("start", "step", "observe", "act")
    for method in (getattr(type(kernel), name, None) for name in needed):
        if getattr(method, "__module__", "") == CustomKernel.__module__:
            raise refuse(type(kernel), f"must define {usage(method)}")
    layout = Layout(driver())
    folder = "" if layout.path_of(kernel).endswith(".own") else "own."
    parts = _custom_parts(kernel, layout)
    _prepare_helpers(kernel, layout, folder)

    def fields() -> Iterator[tuple[Any, str, str, Field]]:
        for prefix, part in parts.items():
            for name, value in vars(part).items():
                if field := as_field(value):
                    yield part, name, f"{prefix}.{name}", field

    def make_state(part: Any, name: str, field: Field, is_float: bool) -> None:
        vars(part)[name] = _as_state(part, name, field, is_float, folder if part is kernel else "")

    has_changed = True
    while has_changed:
        layout = Layout(driver())
        has_changed = False
        program = check(layout, {"run": [INT]}, False, is_for_python=True, infers=True)
        for part, name, path, field in fields():
            if (is_float := program.stored.get(path)) is None:
                continue
            becomes_float = field.rejects_nan and is_float and not field.shape and field.dtype.kind != "f"
            if field.kind is Kind.SETTING or becomes_float:
                _check_first_value(part, name, field, parts.values())
                make_state(part, name, field, is_float)
                has_changed = True
            else:
                field.within = None  # which the user's code may not keep to
    watched = _watched(kernel, layout)
    kept = {*live_fields(check(layout, {"run": [INT]}, False, is_for_python=True), layout), *watched.values()}
    for part, name, path, field in fields():
        if field.kind is Kind.SCRATCH and path in kept and not name.startswith("_"):
            make_state(part, name, field, False)
    vars(kernel)["_watched"] = tuple(watched)
    for part in parts.values():
        _check_spelling(part, program)
    return _digest(kernel, program), _identity(kernel, program)


def _digest(kernel: CustomKernel, program: Program) -> str:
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


def _identity(kernel: CustomKernel, program: Program) -> str:
    """Of the functions that are reached, of every constant that they read, and of the first values."""
    sources = sorted(repr((function.__name__, source_of(function))) for function in program.users)
    return fingerprint((sources, sorted(program.constants), vars(kernel)["_first_values"]))
