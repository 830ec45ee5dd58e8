"""The critic's value column: one fixed-point prediction of future reward for each cluster id."""

import dataclasses

import torch
from torch import Tensor

from ttnn.nn import fixed
from ttnn.nn.fixed import ExactModule
from ttnn.nn.reinforcement import MAX_WINDOW, faded
from ttnn.params import Params, setting

VALUE_LIMIT = fixed.MAX_SIGNAL * fixed.SIGNAL_ONE


@dataclasses.dataclass(frozen=True, kw_only=True)
class CriticParams(Params):
    """Rounded to multiples of 1/65,536, the gain to multiples of 1/256."""

    discount: float = setting(0.98, "Weight of the next step's value.", 0, 1)
    value_rate: float = setting(1 / 64, "Share of the prediction error that a value takes up.", 0, 1)
    value_window: int = setting(16, "Steps over which that share fades linearly.", 1, MAX_WINDOW)
    initial_value: float = setting(0.0, "Every value starts here.", -fixed.MAX_SIGNAL, fixed.MAX_SIGNAL)
    gain: float = setting(1.0, "The third factor is the prediction error times this.", 0, 1000)

    def _check(self) -> None:
        super()._check()
        fixed.check_representable(self, "discount", "value_rate", "initial_value", one=fixed.SIGNAL_ONE)
        fixed.check_representable(self, "gain")


class ValueColumn(ExactModule):
    """Temporal-difference learning on cluster ids. `values`: int32 [seeds, clusters], in 65,536ths."""

    values: Tensor

    def __init__(self, seeds: int, clusters: int, params: CriticParams) -> None:
        super().__init__()
        self.params = params
        self.initial = fixed.to_fixed(params.initial_value, fixed.SIGNAL_ONE)
        self.register_buffer("values", torch.full((seeds, clusters), self.initial, dtype=torch.int32))

    def _value(self, cluster: Tensor) -> Tensor:
        stored = self.values.gather(1, cluster.clamp(min=0)[:, None]).squeeze(1)
        return stored.long().masked_fill(cluster < 0, self.initial)

    def prediction_error(
        self, cluster: Tensor, reward: Tensor, following: Tensor, terminated: Tensor
    ) -> Tensor:
        """reward + discount * value(following) - value(cluster), as int64 [seeds] in 65,536ths."""
        discount = fixed.to_fixed(self.params.discount, fixed.SIGNAL_ONE)
        future = (self._value(following) * discount) >> fixed.SIGNAL_BITS
        return fixed.to_signal(reward) + future * ~terminated - self._value(cluster)

    def update(self, error: Tensor, age: Tensor) -> None:
        """Moves the recently active values by the TD error.

        error: [seeds]. age: [seeds, clusters], the steps since each cluster id spiked.
        """
        if self.training:
            rate = fixed.to_fixed(self.params.value_rate, fixed.SIGNAL_ONE)
            change = (faded(rate, self.params.value_window, age) * error[:, None]) >> fixed.SIGNAL_BITS
            self.values.copy_(change.add_(self.values).clamp_(-VALUE_LIMIT, VALUE_LIMIT))

    def third_factor(self, error: Tensor) -> Tensor:
        """The error times the gain, as a float64 reward that holds it exactly."""
        scaled = (error * fixed.to_fixed(self.params.gain)) >> fixed.WEIGHT_BITS
        return scaled.double() * (1 / fixed.SIGNAL_ONE)
