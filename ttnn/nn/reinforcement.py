"""The reinforcement column, or R-TNN (the paper's section 3.5)."""

import dataclasses

import torch
from torch import Tensor

from ttnn import rng
from ttnn.arguments import as_tensor, check_values, checked_int, chosen_seeds, indices
from ttnn.errors import SettingError
from ttnn.nn import fixed
from ttnn.nn.fixed import ExactModule
from ttnn.nn.neurons import NO_WINNER
from ttnn.params import Params, given_or_default, setting

MAX_WINDOW = 30_000
"""Also the age of a row that has not spiked in this episode."""
NO_ACTION = -1


@dataclasses.dataclass(frozen=True, kw_only=True)
class ThreeFactorParams(Params):
    """One half of the three-factor rule. Rates are rounded to multiples of 1/256."""

    potentiation: float = setting(1.5, "Largest rise of a weight.", 0, 127)
    depression: float = setting(1.5, "Largest fall of a weight.", 0, 127)
    window: int = setting(2, "Steps over which both fade linearly to nothing.", 1, MAX_WINDOW)

    def _check(self) -> None:
        fixed.check_representable(self, "potentiation", "depression")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReinforcementParams(Params):
    """The defaults are the paper's Table 3."""

    threshold: int = setting(2, "With no weight at or above this, the action is drawn.", 1, fixed.MAX_WEIGHT)
    reward: ThreeFactorParams = setting(ThreeFactorParams(window=2), "The paper's ρ+, ρ− and ω_ρ.")
    punishment: ThreeFactorParams = setting(ThreeFactorParams(window=16), "The paper's π+, π− and ω_π.")
    max_weight: int = setting(8, "Weights saturate at 0 and here.", 1, fixed.MAX_WEIGHT)
    initial_weight: float = setting(5.0, "Every weight starts here.", 0, fixed.MAX_WEIGHT)
    random_weights: bool = setting(False, "Start from uniform random weights instead.")

    def _check(self) -> None:
        fixed.check_representable(self, "initial_weight")
        fixed.check_max_weight(self, self.max_weight, "threshold", "initial_weight")


def faded(rate: int, window: int, age: Tensor) -> Tensor:
    """rate * (1 - age / window), rounded down, and 0 from the end of the window on."""
    return (window - age.long()).clamp(min=0) * rate // window


class ReinforcementColumn(ExactModule):
    """Maps cluster ids to actions, and learns from a broadcast reward by the three-factor rule.

    `weights`: int16 [seeds, clusters, actions], in 256ths. They change in place, except after `eval()`.
    The paper's counter and flag depend only on a synapse's row, so they are kept once a row:
    `age`, the steps since the row spiked, and `taken`, the action of that step.
    """

    weights: Tensor
    age: Tensor
    taken: Tensor
    used: Tensor  # rows that have spiked since an explorer last cleared this
    held: Tensor  # the drawn action, while consecutive steps are undecided
    draws: Tensor
    key: Tensor

    def __init__(
        self, seeds: rng.Seeds, clusters: int, actions: int = 2, params: ReinforcementParams | None = None
    ) -> None:
        super().__init__()
        clusters = checked_int("clusters", clusters, 1, 2**40)
        actions = checked_int("actions", actions, 1, 2**15 - 1)
        self.params = params = given_or_default("params", params, ReinforcementParams)
        key = rng.stream_keys(seeds, rng.Purpose.TIES)
        rows = (len(key), clusters)
        initial = fixed.to_fixed(params.initial_weight)
        self.register_buffer("weights", torch.full((*rows, actions), initial, dtype=torch.int16))
        self.register_buffer("age", torch.full(rows, MAX_WINDOW, dtype=torch.int16))
        self.register_buffer("taken", torch.full(rows, NO_ACTION, dtype=torch.int16))
        self.register_buffer("used", torch.zeros(rows, dtype=torch.bool))
        self.register_buffer("held", torch.full_like(key, NO_ACTION))
        self.register_buffer("draws", torch.zeros_like(key))
        self.register_buffer("key", key)
        if params.random_weights:
            self.weights.copy_(random_weights(self, rng.stream_keys(seeds, rng.Purpose.WEIGHTS)))

    def forward(self, cluster: Tensor, active: Tensor | None = None) -> Tensor:
        """Chooses each cluster id's action, and notes it for `reinforce`.

        The highest integer weight acts. On a tie one of the tied actions is drawn; with no weight at
        the threshold, or no cluster id, any action is. A drawn action is kept while steps stay undecided.
        cluster: [seeds], which may hold NO_WINNER.
        active: bool [seeds]. Seeds where it is false keep their state.
        """
        active = chosen_seeds("active", active, self.key)
        cluster = indices("cluster", cluster, self.key, range(NO_WINNER, self.weights.shape[1]))
        spiked = cluster[:, None] == torch.arange(self.weights.shape[1], device=cluster.device)
        row = cluster.clamp(min=0)[:, None, None].expand(-1, 1, self.weights.shape[2])
        strength = fixed.ceil_weight(self.weights.gather(1, row).squeeze(1)) * (cluster >= 0)[:, None]
        best = strength.amax(1, keepdim=True)
        candidates = (strength == best) | (best < self.params.threshold)
        count = candidates.sum(1)
        undecided = count > 1
        keep = (self.held != NO_ACTION) & candidates.gather(1, self.held.clamp(min=0)[:, None]).squeeze(1)
        rank = rng.random_below(self.key, self.draws, count)
        action = torch.where(keep, self.held, (candidates.cumsum(1) <= rank[:, None]).sum(1))

        self.draws += undecided & ~keep & active
        self.held.copy_(torch.where(active, action.masked_fill(~undecided, NO_ACTION), self.held))
        spiked &= active[:, None]
        self.age.add_(active[:, None]).clamp_(max=MAX_WINDOW).masked_fill_(spiked, 0)
        self.taken.copy_(torch.where(spiked, action[:, None], self.taken))
        self.used |= spiked
        return action

    def reinforce(self, reward: Tensor) -> None:
        """Broadcast the third factor for the latest step. reward: [seeds]; below 0 it is a punishment.

        For a row that spiked c steps ago, c < ω, a reward of 1 raises the action then taken by
        ρ+ (1 - c/ω) and lowers the others by ρ- (1 - c/ω). A reward of -1 lowers it by π- (1 - c/ω)
        and raises the others by π+ (1 - c/ω). Other sizes scale the change, rounded toward 0.
        """
        reward = as_tensor("reward", reward, self.key.device)
        if reward.shape != self.key.shape and (reward.ndim or len(self.key) > 1):
            raise SettingError("reward.shape", reward.shape, f"must be {list(self.key.shape)}")
        reward = reward.expand(self.key.shape)
        check_values("reward", reward, reward != reward, "must be a number")
        if not self.training:
            return
        signal = fixed.to_signal(reward)[:, None]
        rewarded = signal > 0

        def amount(on_reward: float, on_punishment: float) -> Tensor:
            rate = torch.where(
                rewarded,
                faded(fixed.to_fixed(on_reward), self.params.reward.window, self.age),
                faded(fixed.to_fixed(on_punishment), self.params.punishment.window, self.age),
            )
            return ((rate * signal.abs()) >> fixed.SIGNAL_BITS)[..., None]

        rise = amount(self.params.reward.potentiation, self.params.punishment.potentiation)
        fall = amount(self.params.reward.depression, self.params.punishment.depression)
        on_path = self.taken[..., None] == torch.arange(self.weights.shape[2], device=reward.device)
        change = torch.where(on_path == rewarded[..., None], rise, -fall)
        self.weights.copy_(change.add_(self.weights).clamp_(0, fixed.to_fixed(self.params.max_weight)))

    def end_episode(self, ended: Tensor | None = None) -> None:
        """Forget the action path, so that no credit crosses episodes. ended: bool [seeds], or all."""
        ended = chosen_seeds("ended", ended, self.key)
        self.age.masked_fill_(ended[:, None], MAX_WINDOW)
        self.taken.masked_fill_(ended[:, None], NO_ACTION)
        self.held.masked_fill_(ended, NO_ACTION)

    def extra_repr(self) -> str:
        seeds, clusters, actions = self.weights.shape
        return f"seeds={seeds}, clusters={clusters}, actions={actions}, {self.params}"


def random_weights(column: ReinforcementColumn, key: Tensor) -> Tensor:
    """Uniform weights in the shape of the column's. key: [seeds]."""
    synapse = torch.arange(column.weights[0].numel(), device=key.device).view(column.weights.shape[1:])
    levels = fixed.to_fixed(column.params.max_weight) + 1
    return rng.random_below(key[:, None, None], synapse, levels).to(torch.int16)
