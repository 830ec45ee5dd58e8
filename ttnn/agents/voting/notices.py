"""Detects misuse of the voting agent, and steps that contradict its guesses."""

from typing import Any

import numpy as np

from ttnn.agents.voting.calibration import MIDDLE, Calibration
from ttnn.agents.voting.grid import Grids
from ttnn.agents.voting.policy import Heads
from ttnn.compiler.fields import Part, Role, state
from ttnn.spaces.description import listed, override
from ttnn.spaces.interface import MAX_VARIABLES
from ttnn.spaces.reading import LARGEST_CODE

# Bits of `misuses`. The C export's status has the same ones.
EMPTY_MASK, MISSING_MASK, MISSING_LEARN, MISSING_ACT = 4, 8, 16, 32
# Bits of `doubts`.
ROUNDED_CELLS, NO_GRID, LOST_VARIABLE, SMALL_REWARDS = 64, 128, 256, 512

WATCH_STEPS = 17  # between two looks at the variables; a prime, so that it meets all steps of an episode
FAR_OUT = MIDDLE * 15 // 16  # positions from the middle, which is about 100 spreads
# A look at a variable that is far out adds 7 to its evidence, and any other takes 1 off. It is lost with
# the first amount once it has come back, and with the second even if it has not.
FAR_WEIGHT, LOST_ON_RETURN, LOST_FOR_GOOD = 7, 256, 2048
SMALL_SHARE, SMALL_IN_A_ROW = 16, 1000  # rewards are too small after 1,000 of under a 16th of the unit


class Notices(Part):
    def __init__(self, heads: Heads, calibration: Calibration, grids: Grids, observed: int) -> None:
        self.heads = heads
        self.calibration = calibration
        self.grids = grids
        self.observed = observed
        self.was_masked = state(Role.HEALTH, "whether it has learned under a mask", dtype=np.bool_)
        self.awaits_outcome = state(Role.COUNTER, "whether it has acted, and not yet learned", dtype=np.bool_)
        self.misuses = state(Role.NOTICE, "what was wrong with the calls", within=(0, 2 * MISSING_ACT - 1))
        self.doubts = state(Role.NOTICE, "which guesses have been contradicted")
        self.is_lost = state(Role.NOTICE, "whether a variable has left its scale", observed, dtype=np.bool_)
        self.far_values = state(
            Role.NOTICE, "each variable's latest that was far out", observed, dtype=calibration.values.dtype
        )
        self.small_rewards = state(Role.NOTICE, "how many have come in a row")

    def note_act(self, is_learning: bool, relies_on_memory: bool) -> None:
        heads = self.heads
        if self.awaits_outcome and relies_on_memory:
            self.misuses |= MISSING_LEARN
        self.awaits_outcome = True
        if heads.agent.is_masked:
            for head in range(len(heads.starts)):
                if not heads.heeds_mask(head):
                    self.misuses |= EMPTY_MASK
            if is_learning and not self.was_masked:
                for action in range(len(heads.agent.allowed)):
                    self.was_masked |= not heads.agent.allowed[action]
        elif self.was_masked:
            self.misuses |= MISSING_MASK

    def note_grids(self) -> None:
        for grid in range(len(self.grids.sides)):
            if self.grids.has_rounded[grid]:
                self.doubts |= ROUNDED_CELLS
            if self.grids.is_not_a_grid[grid]:
                self.doubts |= NO_GRID

    def note_variables(self) -> None:
        calibration = self.calibration
        for variable in range(self.observed):
            value = calibration.values[variable]
            is_far = (
                abs(calibration.positions[variable] - MIDDLE) >= FAR_OUT and not calibration.counts[variable]
            )
            # A switch has only one value out there, so nothing is lost.
            is_far = is_far and value != self.far_values[variable]
            if is_far:
                self.far_values[variable] = value
            evidence = calibration.far_out[variable] + (FAR_WEIGHT if is_far else -1)
            calibration.far_out[variable] = min(max(evidence, 0), LOST_FOR_GOOD)
            if evidence >= (LOST_FOR_GOOD if is_far else LOST_ON_RETURN):
                self.is_lost[variable] = True
                self.doubts |= LOST_VARIABLE

    def note_reward(self, reward: int, unit: int) -> None:
        """Notes the size of a reward that is not 0, in fixed point."""
        is_small = abs(reward) * SMALL_SHARE < unit
        self.small_rewards = min(self.small_rewards + 1, SMALL_IN_A_ROW) if is_small else 0
        if self.small_rewards == SMALL_IN_A_ROW:
            self.doubts |= SMALL_REWARDS


TEXTS = {
    MISSING_MASK: (
        "This agent has learned under action masks, and has now acted without one, so it may take a "
        "forbidden action. Pass mask= to act, or action_masks= to predict. A task must give its mask after "
        "reset() as well as after step()."
    ),
    MISSING_LEARN: (
        "This agent has come to rely on its memory of the episode, which these calls do not keep right. "
        "Call learn after each act, also while it is frozen; or pass state= and episode_start= to predict."
    ),
    MISSING_ACT: ("learn was called with no act before it, so the agent has learned nothing from that call."),
    SMALL_REWARDS: (
        f"The size of the rewards has changed: {SMALL_IN_A_ROW:,} in a row were under a "
        f"{SMALL_SHARE}th of those by which this agent set its scale, so it learns little from them. "
        "If they matter, scale them up to that size, or start a new agent without init=."
    ),
}


def _flagged(flags: Any) -> list[int]:
    """The places that any seed has flagged."""
    return flags.any(0).nonzero().flatten().tolist()


def warnings_of(agent: Any) -> dict[object, str]:
    bits = int(np.bitwise_or.reduce((agent.notices.misuses | agent.notices.doubts).cpu().numpy()))
    if not bits:
        return {}
    found: dict[object, str] = {bit: text for bit, text in TEXTS.items() if bits & bit}
    kernel = agent.as_kernel()
    for leaf in (kernel.grids.leaves[x] for x in _flagged(agent.fields.grid.has_rounded)):
        advice = f"Scale them to integer codes of up to {LARGEST_CODE}"
        if np.prod(leaf.shape) <= MAX_VARIABLES:
            advice += f", or start a new agent with {override(leaf, 'numbers')}"
        found[ROUNDED_CELLS, leaf.path] = (
            f"Fractions in {leaf.label} are being rounded away, since that array is read as a grid. {advice}."
        )
    for leaf in (kernel.grids.leaves[x] for x in _flagged(agent.fields.grid.blurred)):
        found[NO_GRID, leaf.path] = (
            f"The values of {leaf.label} have shown that it is no grid, but the agent keeps a grid's rule, "
            f"which suits them less. Start a new agent with {override(leaf, 'numbers')}."
        )
    if lost := [
        agent.spaces.numbers[kernel.observed_inputs[x]].name for x in _flagged(agent.notices.is_lost)
    ]:
        found[LOST_VARIABLE] = (
            f"The values of {listed(lost)} often lie far beyond the spread that calibration "
            "measured, where the agent cannot tell them apart. Set agent.calibration_steps to cover a whole "
            "episode, with agent.recalibration=false."
        )
    return found
