"""Numbers and categories, as they are observed."""

from torch import Tensor

from ttnn.errors import SettingError
from ttnn.nn.fields.base import Field, Inputs
from ttnn.spaces.interface import MAX_VARIABLES


class Observed(Field):
    """A variable for each input that is not surely a grid's cell or an action mask."""

    observed_inputs: Tensor

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        columns, counts = inputs.columns("numbers", "text", "matrix"), inputs.counts
        if len(columns) > MAX_VARIABLES:
            allowed = f"must be true for an observation of more than {MAX_VARIABLES:,} numbers"
            raise SettingError("agent.grids", False, allowed)
        self.counts = tuple(counts[column] for column in columns)
        self.constant("observed_inputs", columns)

    def variables(self, inputs: Tensor, last_action: Tensor) -> Tensor:
        return inputs.index_select(1, self.observed_inputs)
