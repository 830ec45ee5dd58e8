"""The words for what the voting agent's kernel has noticed."""

from typing import Any

import numpy as np

from ttnn.kernels.voting import notices
from ttnn.spaces import telling
from ttnn.spaces.grids import LARGEST_CODE
from ttnn.spaces.interface import MAX_VARIABLES

TEXTS = {
    notices.MISSING_MASK: (
        "This agent has learned under action masks, and has now acted without one, so it may take a "
        "forbidden action. Pass mask= to act, or action_masks= to predict. A task must give its mask after "
        "reset() as well as after step()."
    ),
    notices.MISSING_LEARN: (
        "This agent has come to rely on its memory of the episode, which these calls do not keep right. Call "
        "learn after each act, also while it is frozen; or pass state= and episode_start= to predict."
    ),
    notices.MISSING_ACT: (
        "learn was called with no act before it, so the agent has learned nothing from that call."
    ),
    notices.SMALL_REWARDS: (
        f"The size of the rewards has changed: {notices.SMALL_IN_A_ROW:,} in a row were under a "
        f"{notices.SMALL_SHARE}th of those by which this agent set its scale, so it learns little from them. "
        "If they matter, scale them up to that size, or start a new agent without init=."
    ),
}


def _flagged(flags: Any) -> list[int]:
    """The places that any seed has flagged."""
    return flags.any(0).nonzero().flatten().tolist()


def noticed_by(agent: Any) -> dict[object, str]:
    bits = int(np.bitwise_or.reduce((agent.notices.misuses | agent.notices.doubts).cpu().numpy()))
    if not bits:
        return {}
    found: dict[object, str] = {bit: text for bit, text in TEXTS.items() if bits & bit}
    kernel = agent.as_kernel()
    for leaf in (kernel.grids.leaves[x] for x in _flagged(agent.fields.grid.has_rounded)):
        advice = f"Scale them to whole codes of up to {LARGEST_CODE}"
        if np.prod(leaf.shape) <= MAX_VARIABLES:
            advice += f", or start a new agent with {telling.override(leaf, 'numbers')}"
        found[notices.ROUNDED_CELLS, leaf.path] = (
            f"Fractions in {leaf.label} are being rounded away, since that array is read as a grid. {advice}."
        )
    for leaf in (kernel.grids.leaves[x] for x in _flagged(agent.fields.grid.blurred)):
        found[notices.NO_GRID, leaf.path] = (
            f"The values of {leaf.label} have shown that it is no grid, but the agent keeps a grid's rule, "
            f"which suits them less. Start a new agent with {telling.override(leaf, 'numbers')}."
        )
    if lost := [
        agent.spaces.numbers[kernel.observed_inputs[x]].name for x in _flagged(agent.notices.is_lost)
    ]:
        found[notices.LOST_VARIABLE] = (
            f"The values of {telling.listed(lost)} often lie far beyond the spread that calibration "
            "measured, where the agent cannot tell them apart. Set agent.calibration_steps to cover a whole "
            "episode, with agent.recalibration=false."
        )
    return found
