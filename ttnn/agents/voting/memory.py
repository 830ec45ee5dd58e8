"""Delay lines: variables that tell of the episode so far."""

import numpy as np

from ttnn.agents.voting.calibration import Calibration, tamed
from ttnn.agents.voting.recipe import Reading
from ttnn.compiler.fields import Part, Role, fixed, state
from ttnn.compiler.primitives import Array

DELAYS = 4
MOST_REMEMBERED = 64  # inputs; of more, it keeps only the last action and the clock


class Memory(Part):
    """Its variables are each input's change, its first value in the episode, and its last four values. Then
    come the first head's last choice, and the steps since the episode began.

    A discrete input's change is 0 for down, 1 for none and 2 for up. At first, each delay holds the input.
    """

    stored_as = "fields.memory"

    def __init__(self, reading: Reading, choices: int) -> None:
        is_on = reading.params.memory and not reading.inputs("grid")
        inputs = reading.inputs("numbers", "text")
        inputs = inputs if is_on and len(inputs) <= MOST_REMEMBERED else []
        all_counts = reading.counts
        counts = [all_counts[index] for index in inputs]
        size = len(inputs)
        self.is_on = fixed(False) if reading.params.integers else is_on
        self.inputs = np.array(inputs, np.int32)
        self.is_discrete = np.array(counts, np.bool_)
        self.counts = [*(3 if x else 0 for x in counts), *counts * (1 + DELAYS), choices, 0] if is_on else []
        floats = {"dtype": np.float64, "is_used": is_on}
        self.delayed = state(Role.EPISODE, "the latest inputs, the last one first", DELAYS, size, **floats)
        self.first = state(Role.EPISODE, "the episode's first inputs", size, **floats)
        self.clock = state(Role.EPISODE, "steps since the episode began", is_used=is_on)

    def names(self, inputs: list[str]) -> list[str]:
        """The names of the remembered variables, for reports. inputs: the names of all inputs."""
        kinds = ["change of {}", "first {}", *(f"{{}}, {x} back" for x in range(1, DELAYS + 1))]
        names = [kind.format(inputs[index]) for kind in kinds for index in self.inputs]
        return [*names, "last action", "step of the episode"] if self.counts else []

    def give(self, observation: Array, last_choice: int, calibration: Calibration, start: int) -> None:
        """Writes its variables into the calibration's values, from this place on."""
        values = calibration.values
        size = len(self.inputs)
        for place in range(size):
            now = tamed(observation[self.inputs[place]])
            change = now - self.delayed[0, place] if self.clock else 0.0
            values[start + place] = (
                1 + (change > 0) - (change < 0) if self.is_discrete[place] else tamed(change)
            )
            values[start + size + place] = self.first[place] if self.clock else now
            for delay in range(DELAYS):
                values[start + (2 + delay) * size + place] = self.delayed[delay, place] if self.clock else now
        end = start + (2 + DELAYS) * size
        values[end] = last_choice
        values[end + 1] = self.clock

    def advance(self, observation: Array) -> None:
        for place in range(len(self.inputs)):
            now = tamed(observation[self.inputs[place]])
            if not self.clock:
                self.first[place] = now
            for delay in range(DELAYS - 1, 0, -1):
                self.delayed[delay, place] = self.delayed[delay - 1, place] if self.clock else now
            self.delayed[0, place] = now
        self.clock += 1

    def end_episode(self) -> None:
        self.clock = 0
        for place in range(len(self.inputs)):
            self.first[place] = 0.0
            for delay in range(DELAYS):
                self.delayed[delay, place] = 0.0
