"""A layer of clustering columns as a torch module, which runs the kernel of `kernel.Layer`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.columns import LayerKernel, checked_fields
from ttnn.arguments import as_tensor, chosen_seeds
from ttnn.compiler.binding import register_state, seed_bytes
from ttnn.compiler.fields import Invocation, Role, state
from ttnn.compiler.instance import invoke
from ttnn.compiler.primitives import Array, stream
from ttnn.custom import preparing
from ttnn.custom.adapters import Rng
from ttnn.custom.agents import rule_of
from ttnn.custom.kernels import CustomColumn, Layer
from ttnn.errors import SettingError
from ttnn.memory import check_seed_memory
from ttnn.nn.clustering import ClusteringParams
from ttnn.nn.fixed import ExactModule
from ttnn.nn.neurons import NO_SPIKE
from ttnn.params import given_or_default


def _step_through(layer: Any, volleys: Array, learns: Array, winners: Array, times: Array) -> None:
    for sample, volley in enumerate(volleys):
        layer._take_turns(volley, learns[0])
        winners[sample] = layer.winners
        times[sample] = layer.times


class ClusteringLayer(ExactModule):
    """Clustering columns that each see some lines of one volley.

    Each equals a `ClusteringColumn` on its lines.

    fields: each column's lines. rule: a subclass of `kernel.Layer` whose methods the columns take, with any
    keywords.
    `weights` is int16 [seeds, columns, lines, neurons], in 256ths. They change in place, except after
    `eval()`.
    """

    weights: Tensor

    def __init__(
        self,
        seeds: rng.Seeds,
        fields: Any,
        params: ClusteringParams | None = None,
        rule: type | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__()
        numbers = rng.seed_numbers(seeds)
        fields = checked_fields(fields)
        self.params = params = given_or_default("params", params, ClusteringParams)
        self.custom_kernel = rule = rule or Layer
        if not (isinstance(rule, type) and issubclass(rule, CustomColumn)):
            raise SettingError("rule", rule, "must be a subclass of ttnn.kernel.Layer, the class itself")
        keywords = preparing.typed_keywords(rule, keywords, "rule", 2 * issubclass(rule, Layer))
        self._kernel = kernel = rule_of(
            rule, LayerKernel, lambda layer: layer._set_up_layer(fields, params), keywords
        )
        preparing.fix_shapes(kernel, ("columns", "lines", "neurons"))
        kernel._rng = Rng(stream(rng.Purpose.OWN))
        arrays = [state(Role.EXCHANGE, "", *[1] * axes, dtype=np.int16) for axes in (2, 1, 2, 2)]
        preparing.find_state(kernel, lambda: Invocation(kernel, _step_through, *arrays))
        check_seed_memory(seeds, len(numbers), seed_bytes(kernel))
        register_state(self, kernel, numbers)

    def as_kernel(self) -> Any:
        return self._kernel

    def _run(self, volleys: Any, learns: Tensor | bool) -> tuple[Tensor, Tensor]:
        volleys = as_tensor("volleys", volleys, self.weights.device)
        seeds, columns = self.weights.shape[:2]
        needed = self._kernel._needed
        is_timed = not volleys.is_floating_point() and volleys.dtype != torch.bool
        if not is_timed or volleys.ndim not in (2, 3) or len(volleys) != seeds or volleys.shape[-1] < needed:
            allowed = (
                f"must be integer spike times of [{seeds}, lines] or [{seeds}, samples, lines], "
                f"with {needed} or more lines"
            )
            raise SettingError("volleys", f"{volleys.dtype}{list(volleys.shape)}", allowed)
        times = volleys if volleys.dtype == torch.int16 else volleys.long().clamp(-NO_SPIKE, NO_SPIKE).short()
        times = times if times.ndim == 3 else times[:, None]
        flags = chosen_seeds("active", learns, self.weights[:, 0, 0, 0])[:, None] & self.training
        found = times.new_zeros(seeds, times.shape[1], columns)
        winners, times = invoke(self, _step_through, times, flags, found, found)[2:]
        return winners.long().view(*volleys.shape[:-1], columns), times.long().view(
            *volleys.shape[:-1], columns
        )

    def forward(self, volleys: Any, active: Tensor | None = None) -> Tensor:
        """Returns each column's winner, or NO_WINNER: [seeds, columns], or [seeds, samples, columns].

        volleys: [seeds, lines], or [seeds, samples, lines], which it learns in order.
        active: bool [seeds]. Seeds where it is false do not learn.
        """
        return self._run(volleys, True if active is None else active)[0]

    def infer(self, volleys: Any) -> Tensor:
        """Returns the same as a call, without learning."""
        return self._run(volleys, False)[0]

    def spike(self, volleys: Any, active: Tensor | None = None) -> Tensor:
        """Is like a call, but returns the output volley, which has a line for each neuron of each column."""
        winners, times = self._run(volleys, True if active is None else active)
        has_won = winners[..., None] == torch.arange(self.params.neurons, device=winners.device)
        return torch.where(has_won, times[..., None], NO_SPIKE).flatten(-2).short()

    def extra_repr(self) -> str:
        seeds, columns, lines, _ = self.weights.shape
        return f"seeds={seeds}, columns={columns}, lines={lines}, {self.params}"
