"""The table of fields. A field turns one kind of input into variables for the columns, or into spikes.

Each has a compiled counterpart of the same name in `engines/cpu/learners/voting/fields/`.
"""

import torch
from torch import Tensor

from ttnn.nn.exact import ExactModule
from ttnn.nn.fields.base import Field, Inputs
from ttnn.nn.fields.grid import Grids
from ttnn.nn.fields.memory import Memory
from ttnn.nn.fields.observed import Observed
from ttnn.nn.part import Role

FIELDS: dict[str, type[Field]] = {"observed": Observed, "memory": Memory, "grid": Grids}
"""In the order of their variables and their spikes. Calibration wires columns to the first one's."""


class Fields(ExactModule):
    """One of each kind, side by side. The methods are those of `Field`."""

    observed: Observed
    grid: Grids

    def __init__(self, inputs: Inputs) -> None:
        super().__init__()
        for name, kind in FIELDS.items():
            self.add_module(name, kind(inputs))
        self.counts = tuple(count for field in self._all() for count in field.counts)
        self.most_spikes = sum(field.most_spikes for field in self._all())

    def _all(self) -> list[Field]:
        return [field for field in self.children() if isinstance(field, Field)]

    def variables(self, inputs: Tensor, last_action: Tensor) -> Tensor:
        return torch.cat([field.variables(inputs, last_action) for field in self._all()], 1)

    def spikes(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        keys, flags = zip(*(field.spikes(inputs) for field in self._all()), strict=True)
        return torch.cat(keys, 1), torch.cat(flags, 1)

    def taken_over(self) -> Tensor | None:
        """As `ColumnLayer.step` takes it."""
        if not (flags := [x for field in self._all() if (x := field.taken_over()) is not None]):
            return None
        taken = torch.stack(flags).any(0)
        return torch.cat(
            [taken.any(1, keepdim=True), taken.index_select(1, self.observed.observed_inputs)], 1
        )

    def advance(self, inputs: Tensor, active: Tensor, calibrating: Tensor) -> None:
        for field in self._all():
            field.advance(inputs, active, calibrating)

    def restart(self, ended: Tensor) -> None:
        for field in self._all():
            field.restart(Role.EPISODE, ended)
