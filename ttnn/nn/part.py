"""A part of the voting agent declares its state once. Sizes, descriptions, `init=` and exports follow."""

import contextlib
import contextvars
import enum
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ttnn.description import Description, State
from ttnn.nn.exact import ExactModule

_sizing = contextvars.ContextVar("sizing", default=False)


class Role(enum.Enum):
    WEIGHT = "what it has learned or measured; `eval()` freezes it"
    EPISODE = "passing state, which starts afresh with each episode"
    COUNTER = "a clock that also runs while it is frozen"
    KEY = "of one of the seed's random streams"
    HEALTH = "a tally for reports, on which no action depends"


class Declared(NamedTuple):
    role: Role
    dtype: torch.dtype
    shape: tuple[int, ...]  # after the seed dimension
    meaning: str
    fill: int
    within: tuple[int, int] | None  # what compiled code may assume of it, as it indexes by it
    name: str  # in the description, where all parts' names lie side by side


@contextlib.contextmanager
def sizing() -> Iterator[None]:
    """Parts that are made within this have their shapes, and take no memory."""
    token = _sizing.set(True)
    try:
        yield
    finally:
        _sizing.reset(token)


def is_sizing() -> bool:
    return _sizing.get()


class Part(ExactModule):
    """A part that is switched off keeps its names, with no numbers in them, and does nothing."""

    def __init__(self, seeds: int, is_on: bool = True) -> None:
        super().__init__()
        self.seed_count, self.is_on = seeds, is_on
        self.declared: dict[str, Declared] = {}
        self.constants: list[str] = []

    def declare(
        self,
        name: str,
        role: Role,
        meaning: str,
        *shape: int,
        dtype: torch.dtype = torch.int64,
        fill: int = 0,
        within: tuple[int, int] | None = None,
        known_as: str = "",
    ) -> None:
        shape = shape if self.is_on else (0,)
        self.declared[name] = Declared(role, dtype, shape, meaning, fill, within, known_as or name)
        device = "meta" if is_sizing() else None
        state = torch.full((self.seed_count, *shape), fill, dtype=dtype, device=device)
        self.register_buffer(name, state, persistent=state.numel() > 0)

    def declare_key(self, name: str, keys: Tensor, known_as: str) -> None:
        self.declare(name, Role.KEY, "of a stream of random numbers", known_as=known_as)
        setattr(self, name, keys)

    def constant(self, name: str, values: object, dtype: torch.dtype = torch.int64) -> None:
        """A table that is the same for all seeds."""
        self.register_buffer(name, torch.as_tensor(values, dtype=dtype), persistent=False)
        self.constants.append(name)

    def numbers(self) -> dict[str, int | float]:
        """For its compiled counterparts."""
        return {}

    def restart(self, role: Role, where: Tensor) -> None:
        """Puts its state of this role back to how it began. where: bool [seeds]."""
        for name, declared in self.declared.items():
            if declared.role is role:
                state = getattr(self, name)
                state.masked_fill_(for_each(where, state), declared.fill)

    def put(self, name: str, where: Tensor, values: Tensor) -> None:
        state = getattr(self, name)
        state.copy_(torch.where(for_each(where, state), values, state))


def for_each(flags: Tensor, like: Tensor) -> Tensor:
    """With further dimensions of 1, so that each seed's flag covers its whole part of `like`."""
    return flags.view(*flags.shape, *[1] * (like.ndim - flags.ndim))


def anyone(flags: Tensor) -> bool:
    """Whether masked work may be needed. Only the CPU can tell without a wait, so others always do it."""
    return flags.device.type != "cpu" or bool(flags.any())


def rounded_shift(value: Tensor, places: int) -> Tensor:
    return (value + (1 << places - 1)) >> places


def declared_state(whole: nn.Module) -> Iterator[tuple[str, Declared, Tensor]]:
    """Each with its name in `state_dict()`."""
    for prefix, part in whole.named_modules():
        for name, declared in part.declared.items() if isinstance(part, Part) else ():
            yield f"{prefix}.{name}".lstrip("."), declared, getattr(part, name)


def describe_parts(whole: nn.Module) -> Description:
    parts = [part for part in whole.modules() if isinstance(part, Part)]
    return Description(
        numbers={name: value for part in parts for name, value in part.numbers().items()},
        state={x.name: State(tensor, x.dtype, x.shape, x.within) for _, x, tensor in declared_state(whole)},
        tables={name: getattr(part, name).cpu() for part in parts for name in part.constants},
    )
