"""The compiled fields: a module for each row of `nn.fields.FIELDS`, which may define these:

scratch(numbers)        In Python: the size and type of further arrays of a lane.
variables(agent, lane)  Gives each of its variables, by `base.give`.
spikes(agent, lane)     Gives each of its spikes, by `base.spike`.
take_over(agent, lane)  Sets `lane.taken_over` for the inputs that it may stand for.
advance(agent, lane)    As `Field.advance`.
restart(agent, lane)    Puts its state of `Role.EPISODE` back.
"""

import functools
import importlib
from typing import Any

from ttnn.engines.cpu.toolkit.compiling import inline
from ttnn.engines.cpu.toolkit.records import View
from ttnn.nn.fields import FIELDS

_MODULES = [importlib.import_module(f"{__name__}.{name}") for name in FIELDS]


def _both(first: Any, second: Any) -> Any:
    def both(agent: View, lane: View) -> None:
        first(agent, lane)
        second(agent, lane)

    # Numba tells functions apart by their names.
    both.__name__ = both.__qualname__ = f"{first.__name__}_and_{second.__module__.rpartition('.')[2]}"
    return inline(both)


def _of_all(hook: str) -> Any:
    return functools.reduce(_both, (getattr(module, hook) for module in _MODULES if hasattr(module, hook)))


def scratch(numbers: dict[str, int]) -> dict[str, tuple[int, type]]:
    return {
        k: x for module in _MODULES if hasattr(module, "scratch") for k, x in module.scratch(numbers).items()
    }


variables, spikes, take_over, advance, restart = map(
    _of_all, ("variables", "spikes", "take_over", "advance", "restart")
)
