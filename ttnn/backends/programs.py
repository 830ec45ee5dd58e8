"""The checked program of a kernel's method `run`, which all backends start from."""

from typing import Any

from ttnn.language.checker import check
from ttnn.language.fields import Layout, is_ours
from ttnn.language.tree import WHOLE, Program

MOST_KEPT = 64

_programs: dict[Any, Program] = {}


def program_of(layout: Layout, is_checked: bool, is_for_python: bool = False) -> Program:
    """A user's kernel is read again for each agent or task that is made, as its globals may have changed."""
    stamps = [getattr(part, "_stamp", None) for part in layout.parts.values() if not is_ours(type(part))]
    if None in stamps:
        return check(layout, {"run": [WHOLE]}, True, is_for_python)
    if (key := (layout.signature(), is_checked, is_for_python and bool(stamps), *stamps)) not in _programs:
        if len(_programs) >= MOST_KEPT:
            del _programs[next(iter(_programs))]
        _programs[key] = check(layout, {"run": [WHOLE]}, is_checked, is_for_python)
    return _programs[key]


def title_of(layout: Layout) -> str:
    """For the log, such as "Player of VotingKernel and CartPoleKernel"."""
    driven = [
        type(getattr(x, "own", x)).__name__ for name in ("agent", "task") if (x := layout.parts.get(name))
    ]
    return " of ".join(filter(None, (type(layout.kernel).__name__, " and ".join(driven))))
