"""The checked program of a kernel's method `run`, which all backends start from."""

from typing import Any

from ttnn.backends.binding import is_ours
from ttnn.language.checker import check
from ttnn.language.fields import Layout
from ttnn.language.tree import WHOLE, Program

_programs: dict[Any, Program] = {}


def program_of(layout: Layout, is_checked: bool, is_for_python: bool = False) -> Program:
    """Other people's kernels are always checked, and are read each time, as their globals may change."""
    if not all(is_ours(type(part)) for part in layout.parts.values()):
        return check(layout, {"run": [WHOLE]}, True, is_for_python)
    if (key := (layout.signature(), is_checked)) not in _programs:
        _programs[key] = check(layout, {"run": [WHOLE]}, is_checked)
    return _programs[key]


def title_of(layout: Layout) -> str:
    """For the log, such as "Player of VotingKernel and CartPoleKernel"."""
    driven = [type(layout.parts[name]).__name__ for name in ("agent", "task") if name in layout.parts]
    return " of ".join(filter(None, (type(layout.kernel).__name__, " and ".join(driven))))
