"""What a field is."""

from typing import Any, NamedTuple

from torch import Tensor

from ttnn.nn.part import Part
from ttnn.spaces.interface import Interface, Kind


class Inputs(NamedTuple):
    """What fields are made from."""

    seeds: int
    interface: Interface
    heads: tuple[int, ...]
    params: Any  # `VotingParams`

    @property
    def counts(self) -> list[int]:
        return [number.count for number in self.interface.numbers]

    def columns(self, *kinds: Kind) -> list[int]:
        """The places among the inputs of the leaves of these kinds, as the switches have them read."""
        read_as: dict[str, str] = {} if self.params.grids else {"grid": "numbers", "matrix": "numbers"}
        if not self.params.masks or all(leaf.kind == "mask" for leaf in self.interface.leaves):
            read_as["mask"] = "numbers"
        return [
            column
            for leaf, place in self.interface.places()
            if read_as.get(leaf.kind, leaf.kind) in kinds
            for column in range(place.start, place.stop)
        ]


class Field(Part):
    """All of its methods are optional. `inputs` is always float64 [seeds, the observation's numbers]."""

    counts: tuple[int, ...] = ()  # for each variable that it gives: its discrete values, or 0
    most_spikes = 0

    def __init__(self, inputs: Inputs, is_on: bool = True) -> None:
        super().__init__(inputs.seeds, is_on)

    def variables(self, inputs: Tensor, last_action: Tensor) -> Tensor:
        """Returns float64 [seeds, len(counts)], and changes nothing. last_action: [seeds, heads]."""
        return inputs[:, :0]

    def spikes(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Returns [seeds, most_spikes] twice, and changes nothing: the int64 keys, and which ones spike.

        A hash of a key names its row of weights.
        """
        return inputs[:, :0].long(), inputs[:, :0].bool()

    def taken_over(self) -> Tensor | None:
        """bool [seeds, inputs]: those that its spikes stand for, so that no column needs to see them."""
        return None

    def advance(self, inputs: Tensor, active: Tensor, calibrating: Tensor) -> None:
        """Called once for each action, after `variables`. Its state of `Role.EPISODE` ends by itself."""
