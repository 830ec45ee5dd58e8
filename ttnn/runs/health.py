"""How the learner fares as a run goes on, and what to tell the user when it does not learn."""

from typing import Any

import numpy as np
import torch

from ttnn.agents.base import Agent
from ttnn.agents.control import ControlAgent
from ttnn.agents.voting import VotingAgent
from ttnn.kernels.control.agent import WINS
from ttnn.kernels.voting.traces import WINS_SHIFT
from ttnn.nn.clustering import ClusteringColumn
from ttnn.nn.fixed import WEIGHT_ONE
from ttnn.nn.reinforcement import ReinforcementColumn

MEASURES = {
    "td_error": "mean TD error, in units of reward",
    "neurons_in_use": "share of neurons in use",
    "unmatched_volleys": "share of volleys with no exact match",
    "saturated_weights": "share of weights at their limit",
    "random_actions": "share of random actions",
    "actions_at_bounds": "share of actions aimed at a bound",
}
SCANNED_SEEDS = 2  # whose weights are looked through
MOST_SAMPLES = 400
Sample = dict[str, float]
"""Some of `MEASURES`, and `at`: the run's episodes or steps by then."""


def _totals(agent: Agent) -> dict[str, float]:
    if isinstance(agent, ControlAgent):
        return {name: float(agent.get_buffer(name).double().sum()) for name in ("acted", "at_bounds")}
    tallies = agent.vote.health.named_buffers() if isinstance(agent, VotingAgent) else ()
    return {name: float(total.double().sum()) for name, total in tallies}


def _of_control(agent: ControlAgent, since: dict[str, float]) -> Sample:
    acted, at_bounds = (total - since[name] for name, total in _totals(agent).items())
    used = float((agent.rows[:SCANNED_SEEDS, :, WINS] > 0).double().mean())
    return (
        {"neurons_in_use": used, "actions_at_bounds": at_bounds / (acted * len(agent.head_sizes))}
        if acted
        else {}
    )


def _of_voting(agent: VotingAgent, since: dict[str, float]) -> Sample:
    kernel, first = agent.as_kernel(), slice(SCANNED_SEEDS)
    new = {name: total - since[name] for name, total in _totals(agent).items()}
    if not new["steps"]:
        return {}
    is_used, scale = agent.vote.traces.marks[first] >> WINS_SHIFT > 0, kernel.vote.scale
    used = agent.vote.rows[first].flatten(1, 2)[is_used]
    has_spikes = is_used[:, kernel.grids.first_row :].any(1)
    offered = agent.layer.wiring.wired[first] * kernel.layer.neurons + has_spikes * kernel.grids.spike_rows
    return {
        "td_error": new["errors"] * 16 / (new["steps"] * kernel.recipe.voters * scale.unit),
        "neurons_in_use": len(used) / max(int(offered.sum()), 1),
        "unmatched_volleys": new["unmatched"] / max(new["volleys"], 1),
        "saturated_weights": int((used.long().abs() >= scale.largest_value).sum()) / max(used.numel(), 1),
        "random_actions": new["random_choices"] / (new["steps"] * len(agent.head_sizes)),
    }


def _of_columns(agent: Agent) -> Sample:
    flags = [
        torch.isin(
            x.weights[:SCANNED_SEEDS].cpu(), torch.tensor([0, x.params.max_weight * WEIGHT_ONE])
        ).flatten()
        for x in agent.modules()
        if isinstance(x, ClusteringColumn | ReinforcementColumn)
    ]
    return {"saturated_weights": float(torch.cat(flags).double().mean())} if flags else {}


class HealthLog:
    """Sampled between rounds, whose lengths depend on the clock. So it is no part of a run's bits."""

    def __init__(self, agent: Agent, samples: Any = ()) -> None:
        self.samples: list[Sample] = [
            {str(name): float(x) for name, x in sample.items()} for sample in samples
        ]
        if not all("at" in sample for sample in self.samples):
            raise KeyError("at")
        self._agent, self._since = agent, _totals(agent)

    def sample(self, at: int) -> None:
        if isinstance(self._agent, VotingAgent):
            found, self._since = _of_voting(self._agent, self._since), _totals(self._agent)
        elif isinstance(self._agent, ControlAgent):
            found, self._since = _of_control(self._agent, self._since), _totals(self._agent)
        else:
            found = _of_columns(self._agent)
        if found:
            self.samples = [*self.samples[:: 1 + (len(self.samples) >= MOST_SAMPLES)], found | {"at": at}]


def reliance(agent: VotingAgent) -> dict[str, tuple[float, float]]:
    """By variable, as means over the seeds: the columns that see it, and its share of the top need."""
    kernel, wiring = agent.as_kernel(), agent.layer.wiring
    if not (count := kernel.layer.calibration.variables):
        return {}
    seen = np.bincount(wiring.sources[wiring.gains > 0].cpu().numpy(), minlength=count) / len(agent.seeds)
    seen[: len(kernel.observed_inputs)] += kernel.layer.is_table
    needs = (
        agent.rewiring.needs.double().clamp(min=0).cpu().numpy()
        if kernel.rewiring.is_on
        else np.zeros((1, count))
    )
    shares = (needs / needs.max(1, keepdims=True).clip(min=1)).mean(0)
    names = [number.name for number in agent.spaces.numbers]
    labels = [names[x] for x in kernel.observed_inputs] + kernel.memory.names(names)
    return {label: (float(x), float(y)) for label, x, y in zip(labels, seen, shares, strict=True) if x or y}


def calibration_note(agent: Agent) -> list[str]:
    if not isinstance(agent, VotingAgent | ControlAgent) or not agent.is_calibrating.any():
        return []
    if isinstance(agent, ControlAgent) and agent.taught.all():
        return []
    calibration = agent.scales if isinstance(agent, ControlAgent) else agent.layer.calibration
    count, steps = int(agent.is_calibrating.sum()), agent.as_kernel().layer.calibration.calibration_steps
    return [
        f"{count:,} of {len(agent.seeds):,} seeds are still calibrating, some after "
        f"{int(calibration.seen.min()):,} of {steps:,} steps. Their actions are random, and they "
        "have learned nothing. Train for longer, with total_steps or episodes.warmup, or lower "
        "agent.calibration_steps."
    ]


def _has_gained(first: np.ndarray, last: np.ndarray) -> bool:
    gains = last - first
    return bool(gains.mean() > max(2 * gains.std() / len(gains) ** 0.5, 0.1 * abs(first.mean())))


def _no_gain(first: np.ndarray, last: np.ndarray, seen: str) -> str:
    return f"The mean score went from {first.mean():.4g} to {last.mean():.4g}, which is no clear gain. {seen}"


def _control_advice(latest: Sample) -> str:
    if (share := latest.get("actions_at_bounds", 0)) > 0.8:
        return (
            f"{share:.0%} of its actions stay at a bound. Check that the Box is wide enough, and that the "
            "reward tells a moderate action from an extreme one."
        )
    if (share := latest.get("neurons_in_use", 0)) > 0.9:
        return f"{share:.0%} of its neurons are in use. Try a larger agent.neurons or agent.width."
    return "Try a larger total_steps, a teacher, or another agent.control.horizon."


def notes(
    agent: Agent, samples: list[Sample], first: np.ndarray, last: np.ndarray, is_solved: bool
) -> list[str]:
    """Warnings at the end of training. first, last: each seed's mean score at its start and at its end."""
    if (found := calibration_note(agent)) or not isinstance(agent, VotingAgent | ControlAgent):
        return found
    if isinstance(agent, ControlAgent):
        is_fine = is_solved or _has_gained(first, last) or agent.taught.any()
        return [] if is_fine else [_no_gain(first, last, _control_advice(samples[-1] if samples else {}))]
    totals = _totals(agent)
    if totals["cut_off"] > totals["steps"] / 1000:
        share = totals["cut_off"] / totals["steps"]
        found.append(
            f"On {share:.1%} of the steps a reward or a value was far larger than the usual rewards, "
            "and was cut off."
        )
    if is_solved or _has_gained(first, last):
        return found
    latest, rule = samples[-1] if samples else {}, "table_rule" if agent.is_table else "rule"
    if not agent.vote.scale.rewarded.all():
        seen = f"Some seeds never met a reward. Try a larger total_steps or agent.{rule}.exploration."
    elif (share := latest.get("unmatched_volleys", 0)) > 0.2:
        seen = f"{share:.0%} of its volleys are still new to it. Try a larger total_steps or agent.width."
    elif (share := latest.get("neurons_in_use", 0)) > 0.9 and not agent.is_table:
        seen = f"{share:.0%} of its neurons are in use. Try a larger agent.neurons or agent.width."
    elif (share := latest.get("random_actions", 0)) > 0.2:
        seen = (
            f"{share:.0%} of its actions are still random. Try a larger total_steps, or agent.seeking=false."
        )
    else:
        seen = (
            f"Its TD error is {latest.get('td_error', 0):.2g} units of reward. If the observation tells "
            f"what to do, try a larger total_steps, a smaller agent.width, or another agent.{rule}.horizon."
        )
    if any(head.levels for head in agent.spaces.actions.heads):
        seen += (
            " Its actions take only a few levels, which may be too coarse; try experiment=control, or more "
            "env.action_levels."
        )
    return [*found, _no_gain(first, last, seen)]
