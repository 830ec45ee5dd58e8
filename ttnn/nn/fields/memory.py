"""Delay lines: variables that tell of the episode so far."""

import torch
from torch import Tensor, nn

from ttnn.nn.calibration import tamed
from ttnn.nn.fields.base import Field, Inputs
from ttnn.nn.part import Role

DELAYS = 4
MOST_REMEMBERED = 64  # inputs; of more, it keeps only the last action and the clock


class Memory(Field):
    """For each input its change, its first value in the episode, and its last four values; then the first
    head's last choice, and the steps since the episode began.

    A discrete input's change is 0 for down, 1 for none and 2 for up. At first, each delay holds the input.
    """

    delayed: Tensor
    first: Tensor
    clock: Tensor
    remembered_inputs: Tensor
    remembered_counts: Tensor

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs, inputs.params.memory and not inputs.columns("grid"))
        columns = inputs.columns("numbers", "text")
        columns = columns if self.is_on and len(columns) <= MOST_REMEMBERED else []
        counts = [inputs.counts[column] for column in columns]
        if self.is_on:
            self.counts = (*(3 * bool(x) for x in counts), *counts * (1 + DELAYS), inputs.heads[0], 0)
        size = len(columns)
        self.declare(
            "delayed",
            Role.EPISODE,
            "the latest inputs, the last one first",
            DELAYS,
            size,
            dtype=torch.float64,
        )
        self.declare("first", Role.EPISODE, "the episode's first inputs", size, dtype=torch.float64)
        self.declare("clock", Role.EPISODE, "steps since the episode began")
        self.constant("remembered_inputs", columns)
        self.constant("remembered_counts", counts)

    def numbers(self) -> dict[str, int | float]:
        return {"remembers": self.is_on, "remembered": len(self.remembered_inputs)}

    def _past(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        now, is_first = tamed(inputs.index_select(1, self.remembered_inputs)), (self.clock == 0)[:, None]
        return (
            now,
            torch.where(is_first, now, self.first),
            torch.where(is_first[..., None], now[:, None], self.delayed),
        )

    def variables(self, inputs: Tensor, last_action: Tensor) -> Tensor:
        if not self.is_on:
            return super().variables(inputs, last_action)
        now, first, delayed = self._past(inputs)
        change = now - delayed[:, 0]
        change = torch.where(self.remembered_counts > 0, change.sign() + 1, change)
        return torch.cat(
            [change, first, delayed.flatten(1), last_action[:, :1].double(), self.clock[:, None].double()], 1
        )

    def advance(self, inputs: Tensor, active: Tensor, calibrating: Tensor) -> None:
        if self.is_on:
            now, first, delayed = self._past(inputs)
            self.put("first", active, first)
            self.put("delayed", active, torch.cat([now[:, None], delayed[:, :-1]], 1))
            self.clock += active


def variable_names(fields: nn.Module, inputs: list[str]) -> list[str]:
    """Of the memory among these fields, for reports. inputs: their names."""
    memory = next(field for field in fields.children() if isinstance(field, Memory))
    kinds = ["change of {}", "first {}", *(f"{{}}, {x} back" for x in range(1, DELAYS + 1))]
    names = [kind.format(inputs[place]) for kind in kinds for place in memory.remembered_inputs.tolist()]
    return [*names, "last action", "step of the episode"] * memory.is_on
