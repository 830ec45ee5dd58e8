"""Where a task and a learner meet: for each lane an observation, an action, and what followed it.

A set of lanes is a mask, with lane 0 in the lowest bit. A driver counts `tick`s: the learner acts at
one tick, and the task's step and what is learned from it belong to the next.
"""

from typing import Any, NamedTuple

import numpy as np

from ttnn.backends.memory import zeros
from ttnn.description import Description
from ttnn.engines.fast.toolkit.compiling import inline
from ttnn.engines.fast.toolkit.simd import BLOCK, lowest_bit

LANES = 64  # as many as a mask has bits
BLOCK_MASK = (1 << BLOCK) - 1


@inline
def take_block(lanes: int) -> tuple[int, int]:
    """The first lane of the lowest block that has any of these lanes, and the lanes of the other blocks."""
    first = lowest_bit(lanes) & -BLOCK
    return first, lanes & ~(BLOCK_MASK << first)


class Arrays(NamedTuple):
    """A description in numpy, which shares the tensors' memory."""

    kind: str
    numbers: dict[str, int | float]
    state: dict[str, np.ndarray]
    tables: dict[str, np.ndarray]

    @staticmethod
    def of(description: Description) -> "Arrays":
        state = {name: part.tensor.numpy() for name, part in description.state.items()}
        return Arrays(
            description.kind,
            dict(description.numbers),
            {name: array.view(np.uint8) if array.dtype == bool else array for name, array in state.items()},
            description.tables,
        )

    @property
    def seeds(self) -> int:
        return len(next(iter(self.state.values())))


def new_board(observed: int) -> dict[str, Any]:
    """The fields that the records of a task, a learner and a driver all have."""
    # The actions lie in the row before the observations, as the encoder's column for the previous action.
    memory = zeros(LANES + observed * LANES, np.float64)
    return {
        "chosen": memory[:LANES],
        "observations": memory[LANES:].reshape(observed, LANES),
        "rewards": zeros(LANES, np.float64),
        "ends": zeros(LANES),
    }
