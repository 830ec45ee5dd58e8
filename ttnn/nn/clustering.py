"""The clustering column, or C-TNN (the paper's section 3.4)."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor

from ttnn.arguments import as_tensor, checked_int, chosen_seeds
from ttnn.errors import SettingError
from ttnn.nn import fixed
from ttnn.nn.fixed import ExactModule
from ttnn.nn.neurons import NO_SPIKE, first_to_spike, integrate_and_fire
from ttnn.params import Params, given_or_default, setting
from ttnn.rng import Seeds, seed_numbers

MAX_NEURONS = 16_384


@dataclasses.dataclass(frozen=True, kw_only=True)
class ClusteringParams(Params):
    """The defaults are the paper's Table 3. Rates are rounded to multiples of 1/256."""

    neurons: int = setting(16, "Neurons, and so cluster ids.", 1, MAX_NEURONS)
    threshold: int = setting(6, "Body potential at which a neuron spikes.", 1, 1_000_000)
    capture: float = setting(1 / 16, "Rise of the winner's weights on lines that spiked in time.", 0, 127)
    backoff: float = setting(1 / 16, "Fall of the winner's other weights.", 0, 127)
    search: float = setting(0.0, "Rise of the losers' weights on lines that spiked.", 0, 127)
    max_weight: int = setting(8, "Weights saturate at 0 and here.", 1, fixed.MAX_WEIGHT)
    initial_weight: float = setting(5.0, "Every weight starts here.", 0, fixed.MAX_WEIGHT)
    ramp: Literal["offset", "plain", "step"] = setting(
        "offset",
        "`offset` delays weights of up to half of max_weight (Figure 9), and `step` adds a weight at once.",
    )
    time_units: int = setting(4, "Time units in a step; a neuron must spike within them.", 1, 128)
    first_rate: float = setting(0.0, "If set, the capture and the backoff of a neuron's first win.", 0, 127)
    stdp_every: int = setting(
        1, "A neuron captures and backs off at only one in so many of its wins.", 1, 30_000
    )

    def _check(self) -> None:
        fixed.check_representable(self, "capture", "backoff", "search", "initial_weight", "first_rate")
        fixed.check_max_weight(self, self.max_weight, "initial_weight")

    @property
    def slow_up_to(self) -> int:
        return self.max_weight // 2 if self.ramp == "offset" else 0

    @property
    def counts_wins(self) -> bool:
        return self.first_rate > 0 or self.stdp_every > 1

    def race(self, volley: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Returns each neuron's spike time and potential. weights: [seeds, lines, neurons], in 256ths."""
        return integrate_and_fire(
            volley,
            fixed.ceil_weight(weights),
            self.threshold,
            self.slow_up_to,
            self.time_units,
            step=self.ramp == "step",
        )


def check_threshold(params: ClusteringParams, times: Sequence[int]) -> None:
    """A column that can never spike can never learn. Only search raises weights without a spike.

    times: of the spikes of a volley.
    """
    start = -(-fixed.to_fixed(params.initial_weight) // fixed.WEIGHT_ONE)
    weight = params.max_weight if params.search else start
    reach = sum(
        max(min(weight, params.time_units - time - (weight <= params.slow_up_to)), 0) for time in times
    )
    if params.ramp == "step":
        reach = weight * sum(time < params.time_units for time in times)
    if params.threshold > reach:
        reason = f"no volley can reach it; {len(times)} spikes on weights of {weight} give at most {reach}"
        raise SettingError("clustering.threshold", params.threshold, reason)


def _signed(volley: Tensor) -> Tensor:
    """Other types would wrap round in a difference of times, or in a comparison with NO_SPIKE."""
    return volley if volley.dtype in (torch.int16, torch.int32) else volley.long()


class ClusteringColumn(ExactModule):
    """Maps volleys to cluster ids, and learns the clusters online by STDP.

    `weights`: int16 [seeds, lines, neurons], in 256ths. They change in place, except after `eval()`.
    """

    weights: Tensor
    wins: Tensor  # since each neuron's last STDP, or 0 before its first; only if the parameters need it

    def __init__(self, seeds: Seeds, lines: int, params: ClusteringParams | None = None) -> None:
        super().__init__()
        self.params = params = given_or_default("params", params, ClusteringParams)
        shape = (len(seed_numbers(seeds)), checked_int("lines", lines, 1, 2**31), params.neurons)
        self.register_buffer(
            "weights", torch.full(shape, fixed.to_fixed(params.initial_weight), dtype=torch.int16)
        )
        if params.counts_wins:
            self.register_buffer("wins", torch.zeros_like(self.weights[:, 0]))

    def infer(self, volley: Tensor) -> tuple[Tensor, Tensor]:
        """The cluster id and its spike time, each [seeds], without learning."""
        volley = as_tensor("volley", volley, self.weights.device)
        if volley.shape != self.weights.shape[:2] or volley.is_floating_point() or volley.dtype == torch.bool:
            allowed = f"must be integer spike times of shape {list(self.weights.shape[:2])}"
            raise SettingError("volley", f"{volley.dtype}{list(volley.shape)}", allowed)
        times, potentials = self.params.race(_signed(volley), self.weights)
        return first_to_spike(times, potentials), times.amin(1)

    def forward(self, volley: Tensor, active: Tensor | None = None) -> Tensor:
        """Finds each volley's cluster id, and learns from it.

        volley: [seeds, lines]. active: bool [seeds]. Seeds where it is false do not learn.
        Returns int64 [seeds], with NO_WINNER where nothing spiked.
        """
        return self._step(volley, active)[0]

    def spike(self, volley: Tensor, active: Tensor | None = None) -> Tensor:
        """Like calling the column, but returns its output volley, which another column can take.

        That is int16 [seeds, neurons], with the winner's spike time, and NO_SPIKE for all others.
        """
        winner, time = self._step(volley, active)
        has_won = winner[:, None] == torch.arange(self.params.neurons, device=winner.device)
        return torch.where(has_won, time[:, None], NO_SPIKE).to(torch.int16)

    def _step(self, volley: Tensor, active: Tensor | None) -> tuple[Tensor, Tensor]:
        volley = as_tensor("volley", volley, self.weights.device)
        winner, time = self.infer(volley)
        active = chosen_seeds("active", active, winner)
        if self.training:
            self._stdp(_signed(volley), winner, time, active)
        return winner, time

    def _stdp(self, volley: Tensor, winner: Tensor, time: Tensor, active: Tensor) -> None:
        """Table 2, with the outputs after inhibition: only the winner has spiked."""
        params = self.params
        capture, backoff, search = map(fixed.to_fixed, (params.capture, params.backoff, params.search))
        won = winner[:, None] == torch.arange(params.neurons, device=winner.device)
        is_early = volley <= time[:, None]
        of_winner = is_early.int() * (capture + backoff) - backoff
        if params.counts_wins:
            wins = (self.wins * won).sum(1, keepdim=True)
            is_due = (wins == 0) | (wins >= params.stdp_every)
            if params.first_rate:
                of_winner = torch.where(
                    wins == 0, (is_early.int() * 2 - 1) * fixed.to_fixed(params.first_rate), of_winner
                )
            of_winner *= is_due
            self.wins.copy_(torch.where(won & active[:, None], wins * ~is_due + 1, self.wins))
        of_losers = (volley < NO_SPIKE).int() * search
        change = torch.where(won[:, None, :], of_winner[..., None], of_losers[..., None])
        change *= active[:, None, None]
        self.weights.copy_(change.add_(self.weights).clamp_(0, fixed.to_fixed(params.max_weight)))

    def extra_repr(self) -> str:
        return f"seeds={self.weights.shape[0]}, lines={self.weights.shape[1]}, {self.params}"
