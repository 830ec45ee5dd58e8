"""What a kernel's attributes are: settings, state, scratch memory, and parts with attributes of their own."""

import dataclasses
import enum
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np

FAULT = "kernel_fault"
"""The field in which checked code notes which of its checks has failed."""
ROUNDS = "rounds"
MOST_ROUNDS = 100_000_000
"""The driver's field in which a user's loops count their rounds, and their limit for one step."""
CLOCK = "clock"
"""The player's field that counts its steps. All lanes of a thread share it."""
RARE = 2
"""What a player's `advance` returns for a step that vector code may leave to the ordinary code."""
DTYPES = frozenset(map(np.dtype, ("?", "u1", "i1", "u2", "i2", "u4", "i4", "i8", "f8")))
LARGEST_SMALL = 2**30
"""Beyond this a setting needs other code. One that may cross it is given as a numpy int64."""
Limits = tuple[int, int]
Method = TypeVar("Method", bound=Callable[..., Any])


class Kind(enum.Enum):
    SETTING = "a number or a table that is the same for all seeds"
    FIXED = "a setting that is compiled in, so that each of its values costs a compilation"
    MODE = "whether any of some torch modules is in training mode"
    STATE = "each seed's own, in a tensor"
    SCRATCH = "working memory, which starts as zeros and may then hold what another seed has left"


class Role(enum.Enum):
    WEIGHT = "what it has learned or measured; `eval()` freezes it"
    EPISODE = "recurrent state, which starts afresh with each episode"
    COUNTER = "a clock that also runs while it is frozen"
    KEY = "of one of the seed's random streams"
    HEALTH = "a tally for reports, on which no action depends"
    NOTICE = "evidence for a warning, which no checkpoint holds"
    EXCHANGE = "what a driver is given, or hands back"


@dataclasses.dataclass(slots=True, eq=False)  # frozen ones are slower to make, which each round would show
class Field:
    kind: Kind
    dtype: np.dtype
    shape: tuple[int, ...] = ()
    value: Any = 0  # a setting itself, the first value of state, a key's purpose, or a mode's modules
    within: Limits | None = None  # the lowest and the highest value, on which compiled code relies
    usually: Limits | None = None  # the usual limits, which a user's code may leave
    role: Role | None = None
    meaning: str = ""
    stored: str = ""  # the name of its buffer, from its part's module; by default the attribute's
    stored_shape: tuple[int, ...] | None = None  # of a seed's share of that buffer, if it differs
    column: int | None = None  # for a number that is one column of that buffer
    known_as: str = ""  # in exports and their saved states; by default the attribute's name
    is_used: bool = True  # false in a part that is switched off, whose state is not stored
    has_fixed_shape: bool = False  # whether its shape is compiled in, which spares most checks of indices
    rejects_nan: bool = False  # whether checked code stops where it would store one
    is_cached: bool = False  # whether scratch memory keeps results that depend on it
    is_trace: bool = False  # whether it may lag behind while steps are skipped; see `tracking`
    is_tie: bool = False  # whether `Skipping` tests it itself, so that a change forgets no pattern

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_stored(self) -> bool:
        return self.is_used and self.size > 0 and self.role is not Role.NOTICE

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def buffer_shape(self) -> tuple[int, ...]:
        return self.shape if self.stored_shape is None else self.stored_shape


def state(role: Role, meaning: str, *shape: int, dtype: Any = np.int64, **more: Any) -> Any:
    """Declares a number or an array of which each seed has its own. more: further entries of `Field`."""
    if not more.get("is_used", True):
        shape = (0,) * len(shape)
    return Field(Kind.STATE, np.dtype(dtype), shape, role=role, meaning=meaning, **more)


def scratch(*shape: int, dtype: Any = np.int64, within: Limits | None = None) -> Any:
    return Field(Kind.SCRATCH, np.dtype(dtype), shape, within=within)


def exempt(method: Method) -> Method:
    """Marks a method whose accesses to the traces and to the observation do not prevent skipping."""
    vars(method)["is_exempt"] = True
    return method


def fixed(value: int) -> Any:
    return Field(Kind.FIXED, np.dtype(np.int64), value=int(value))


def mode(*modules: str) -> Any:
    """Declares whether any of some torch modules is in training mode.

    modules: their names, from the part's own module. By default that module itself.
    """
    return Field(Kind.MODE, np.dtype(np.bool_), value=modules or ("",))


def cached(method: Method) -> Method:
    """Marks a method whose work a `ClusterCache` leaves out while nothing that it reads has changed."""
    vars(method)["is_cached"] = True
    return method


def is_ours(thing: object) -> bool:
    """Whether a class or a function belongs to ttnn."""
    return str(getattr(thing, "__module__", "")).startswith("ttnn.")


def joined(*names: str) -> str:
    return ".".join(filter(None, names))


def is_plain_number(value: Any) -> bool:
    """Whether it computes as a Python number does. numpy's narrow types round and wrap in their own ways."""
    return isinstance(value, int | float | np.int64 | np.bool_)


def as_field(value: Any) -> Field | None:
    """None for a part, and for anything that compiled code cannot read."""
    if isinstance(value, Field):
        return value
    if isinstance(value, (int, np.integer, np.bool_)):
        # Compiled code is faster for knowing that a setting is small, and most settings always are.
        is_small = abs(int(value)) <= LARGEST_SMALL and not isinstance(value, np.int64)
        dtype = np.dtype(np.int32 if is_small else np.int64)
        return Field(Kind.SETTING, dtype, value=int(value)) if -(2**63) <= int(value) < 2**63 else None
    if isinstance(value, (float, np.floating)):
        return Field(Kind.SETTING, np.dtype(np.float64), value=float(value))
    if isinstance(value, np.ndarray) and value.ndim and value.dtype in DTYPES:
        return Field(Kind.SETTING, value.dtype, value.shape, np.ascontiguousarray(value))
    return None


class Part:
    """The base of a kernel, and of each object that it keeps in an attribute and calls or reads."""

    stored_as: str = ""
    """The torch module with its state, from its owner's module, which is ".". By default the attribute."""
    is_trusted: ClassVar[bool] = True
    """Whether its methods may run without checks. Those of a user's class never do."""
    _structural: tuple[str, ...] = ()
    """The settings that become constants in code that is specialised for the kernel's sizes."""


class Members(Part):
    """A tuple of parts or arrays. Its attributes are named by their places, so that each has a path."""

    def __init__(self, members: Iterable[Any]) -> None:
        vars(self).update((str(place), member) for place, member in enumerate(members))

    def __len__(self) -> int:
        return sum(name.isdigit() for name in vars(self))

    def __getitem__(self, index: Any) -> Any:
        return tuple(member for name, member in vars(self).items() if name.isdigit())[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self[:])


class Invocation(Part):
    """A driver that calls one function with a kernel and some of each seed's arrays."""

    def __init__(self, kernel: Part, function: Callable[..., Any], *arrays: Field) -> None:
        self.agent = kernel
        self.function = function
        self.arrays = Members(arrays)
        self.is_active = state(Role.EXCHANGE, "whether this seed takes part", dtype=np.bool_)
        self.rounds = scratch()

    def run(self, _: int) -> int:
        self.rounds = 0
        if self.is_active:
            self.function(self.agent, *self.arrays)
        return 0


class Layout:
    """A kernel's fields and parts by their paths, such as `vote.traces.marks`.

    A part that several others refer to has the shortest of its paths.
    replaced: new values for the `fixed` settings of these names, in whichever part they are. A driver
    or its agent may have more of them as `switches`.
    """

    def __init__(self, kernel: Part, **replaced: int) -> None:
        self.kernel = kernel
        for part in (kernel, getattr(kernel, "agent", None)):
            replaced = getattr(part, "switches", {}) | replaced
        self.parts: dict[str, Part] = {"": kernel}
        self.modules = {"": ""}  # the name of each part's torch module
        self.fields: dict[str, Field] = {}
        waiting = [""]
        for prefix in waiting:
            for name, value in vars(self.parts[prefix]).items():
                path = joined(prefix, name)
                if isinstance(value, Part) and all(value is not part for part in self.parts.values()):
                    self.parts[path] = value
                    self.modules[path] = joined(self.modules[prefix], (value.stored_as or name).strip("."))
                    waiting.append(path)
                elif field := as_field(value):
                    is_replaced = name in replaced and field.kind is Kind.FIXED
                    self.fields[path] = fixed(replaced[name]) if is_replaced else field
        self.fields[FAULT] = scratch()
        self.is_trusted = all(is_ours(type(part)) and part.is_trusted for part in self.parts.values())

    def path_of(self, part: Part) -> str:
        return next(path for path, other in self.parts.items() if other is part)

    def of_kind(self, kind: Kind) -> dict[str, Field]:
        return {path: field for path, field in self.fields.items() if field.kind is kind}

    def stored_name(self, path: str) -> str:
        """The name of a field's buffer, as `state_dict()` has it."""
        prefix, _, name = path.rpartition(".")
        return joined(self.modules[prefix], self.fields[path].stored or name)

    def modules_of(self, path: str) -> list[str]:
        """The names of those that a mode goes by."""
        return [joined(self.modules[path.rpartition(".")[0]], name) for name in self.fields[path].value]

    def flat_name(self, path: str) -> str:
        prefix, _, name = path.rpartition(".")
        part = self.parts[prefix]
        is_custom = name in getattr(part, "_custom_names", ())
        return self.fields[path].known_as or getattr(part, "_export_prefix", "own_" * is_custom) + name

    def structural(self) -> set[str]:
        return {joined(prefix, name) for prefix, part in self.parts.items() for name in part._structural}

    def signature(self) -> tuple[Any, ...]:
        """All that the code for the CPU depends on, apart from the source."""
        fields = [
            (
                path,
                x.kind,
                x.dtype,
                len(x.shape),
                x.value if x.kind is Kind.FIXED else x.has_fixed_shape and x.shape,
            )
            for path, x in self.fields.items()
        ]
        return (
            getattr(self.kernel, "function", None),
            *((path, type(part)) for path, part in self.parts.items()),
            *fields,
        )
