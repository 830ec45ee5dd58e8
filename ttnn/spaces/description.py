"""In words: how each part of a task's spaces is read, and how to overrule that."""

from collections.abc import Collection, Sequence

from ttnn.errors import show
from ttnn.spaces.actions import SMOOTH, Actions, Head
from ttnn.spaces.interface import Interface, Leaf, Number
from ttnn.spaces.masks import MASK_NAMES
from ttnn.spaces.reading import LIMITS, as_grids

MOST_LISTED = 8


def override(leaf: Leaf, reading: str) -> str:
    return f"env.read_as{f'.{leaf.name}' if leaf.path else ''}={reading}"


def listed(words: Sequence[str]) -> str:
    more = len(words) - MOST_LISTED
    return ", ".join(words[:MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _as_numbers(numbers: Sequence[Number]) -> str:
    counts = sorted({number.count for number in numbers})
    if not any(counts):
        return counted(len(numbers), "continuous variable")
    span = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    return f"{counted(len(numbers), 'discrete variable')} with {span} values"


def _as_grid(leaf: Leaf) -> str:
    height, width, channels = leaf.grid_shape
    axes = len(leaf.shape)
    text = f"a grid of {height} × {width} cells"
    if axes > 2:
        text += f" with {counted(channels, 'channel')} ({'first' if leaf.row_axis == axes - 2 else 'last'}"
        text += ", and stacked frames)" if axes > 3 else ")"
    return text + (", unless calibration sees more than small integer codes" if leaf.kind == "matrix" else "")


def observation_lines(interface: Interface, reads_grids: bool, reads_masks: bool) -> list[str]:
    lines = []
    for leaf, place in interface.places():
        if leaf.kind in ("grid", "matrix") and reads_grids:
            text = f"{_as_grid(leaf)}; {override(leaf, 'numbers')} reads it as plain variables"
        elif leaf.kind == "mask" and reads_masks:
            text = "an action mask"
        elif leaf.kind == "text":
            text = "a text, which is one discrete variable"
        else:
            text = _as_numbers(interface.numbers[place])
            if reads_grids and sum(size > 1 for size in leaf.shape) > 1:
                text += (
                    ", and no grid "
                    f"({override(leaf, 'grid') + ' makes it one' if as_grids(leaf) else LIMITS})"
                )
        lines.append(f"{leaf.label} as {text}")
    return lines


def _values(head: Head) -> str:
    if head.size == SMOOTH:
        return f"any number from {head.levels[0]:g} to {head.levels[1]:g}"
    if head.levels:
        return "only the levels " + ", ".join(f"{level:g}" for level in head.levels)
    return f"{head.start} {'or' if head.size == 2 else 'to'} {head.start + head.size - 1}"


def action_lines(actions: Actions) -> list[str]:
    lines = []
    for output, places in actions.by_output():
        heads = [actions.heads[place] for place in places]
        text = "; ".join(dict.fromkeys(map(_values, heads)))
        label = f"the {len(heads)} numbers of {output.label}" if len(heads) > 1 else output.label
        lines.append(
            show(text)
            + ("" if label == "the action" else f" for {label}")
            + (" (env.action_levels)" if any(x.levels and x.size != SMOOTH for x in heads) else "")
        )
    return lines


def doubts(interface: Interface, reads_grids: bool, most_context: int, given: Collection[str]) -> list[str]:
    """Warnings, where the spaces alone leave a guess open, or show that something will not be learned.

    given: the names of the parts whose reading the user has chosen.
    """
    found = []
    has_grid = reads_grids and any(leaf.kind in ("grid", "matrix") for leaf in interface.leaves)
    beside = [
        (leaf, interface.numbers[place])
        for leaf, place in interface.places()
        if leaf.kind in ("numbers", "text")
    ]
    for leaf in interface.leaves:
        if leaf.name not in given:
            ways = as_grids(leaf._replace(row_axis=0)) if has_grid and leaf.kind in ("grid", "matrix") else []
            if len(ways) > 1 and sum(way.grid_shape[0] == way.grid_shape[1] for way in ways) != 1:
                other = "channels_last" if leaf.row_axis == len(leaf.shape) - 2 else "channels_first"
                found.append(
                    f"The shape {leaf.shape} of {leaf.label} leaves open where its channels are. "
                    f"It is read as {_as_grid(leaf._replace(kind='grid'))}; "
                    f"{override(leaf, other)} reads it the other way."
                )
            if leaf.kind == "numbers" and any(key in MASK_NAMES for key in leaf.path):
                found.append(
                    f"Though {leaf.label} is named as an action mask, it is read as plain variables."
                )
    if has_grid:
        for leaf, numbers in beside:
            if leaf.name not in given and not all(number.count for number in numbers):
                found.append(
                    f"A Box beside a grid is not combined with it, so {leaf.label} cannot change what the "
                    "cells mean. If its values are integers, use Discrete or MultiBinary, or "
                    f"{override(leaf, 'categories')}."
                )
    discrete = sum(number.count > 0 for _, numbers in beside for number in numbers)
    if has_grid and discrete > most_context:
        found.append(
            f"Only the first {most_context} of {discrete:,} discrete variables are combined with the grid."
        )
    return found
