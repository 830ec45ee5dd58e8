"""The checked program of a kernel, which all backends start from."""

from collections.abc import Sequence
from typing import Any

from ttnn.compiler.checker import check
from ttnn.compiler.fields import Layout, is_ours
from ttnn.compiler.tracking import tracked
from ttnn.compiler.tree import INT, Program

MOST_KEPT = 64

_programs: dict[Any, Program] = {}


def program_of(
    layout: Layout, is_checked: bool, is_for_python: bool = False, entries: Sequence[str] = ("run",)
) -> Program:
    """A user's kernel is read again for each agent or task that is made, as its globals may have changed."""
    stamps = [getattr(part, "_stamp", None) for part in layout.parts.values() if not is_ours(type(part))]
    key = (layout.signature(), is_checked, is_for_python and bool(stamps), *entries, *stamps)
    if None in stamps or key not in _programs:
        arguments = {name: [INT] if name == "run" else [] for name in entries}
        program = check(layout, arguments, is_checked or None in stamps, is_for_python)
        if len(_programs) >= MOST_KEPT:
            del _programs[next(iter(_programs))]
        _programs[key] = tracked(program, layout) if "skipping" in layout.parts else program
    return _programs[key]


def title_of(layout: Layout) -> str:
    """Names what is compiled, for the log, as in "the voting agent on the cartpole task"."""
    words = {}
    for name in layout.parts.keys() & {"agent", "task"}:
        part: Any = getattr(layout.parts[name], "watched", layout.parts[name])
        kind = type(getattr(part, "own", part))
        words[name] = f"the {part.kind} {name}" if is_ours(kind) and hasattr(part, "kind") else kind.__name__
    return " on ".join(words[name] for name in sorted(words)) or type(layout.kernel).__name__
