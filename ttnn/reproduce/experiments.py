"""Testing the conjecture that a hand-set policy is the best one, by playing every policy there is."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttnn import rng
from ttnn.agents.paper.config import build_encoder
from ttnn.agents.paper.modules import HandSetAgent
from ttnn.config import build, presets
from ttnn.config.schema import Config
from ttnn.engines.select import make_engine
from ttnn.envs.cartpole import VARIABLES
from ttnn.nn.encoder import Encoder, Intervals
from ttnn.reports.recording import Recording, record
from ttnn.runs.frozen import frozen_copy
from ttnn.runs.results import Results
from ttnn.runs.run import Run

FINALISTS = 12


class Finalist(NamedTuple):
    actions: str  # for each row L or R, or a dot where the row was never visited
    scores: np.ndarray  # for each seed, its mean steps
    is_papers: bool


class Search(NamedTuple):
    policies: int
    survivors: int
    episodes: tuple[int, int, int]  # of a policy in each of the three rounds
    finalists: list[Finalist]  # best first


def _play(config: Config, pushes: Tensor, episodes: int, round_number: int) -> tuple[Tensor, Tensor]:
    """Plays hand-set policies, given as [seeds, rows] of 0 and 1.

    Returns each seed's mean steps, and the rows that it visited.
    """
    seeds = config.first_seed + torch.arange(len(pushes))
    encoder = build_encoder(config, build.find_task(config))
    agent = HandSetAgent(seeds, encoder, torch.stack([1 - pushes, pushes], 2) * 8)
    env = build.build_env(config, seeds)
    env.episode.fill_(round_number << 20)  # fresh episodes, so that luck does not carry over
    engine = make_engine(agent, env, config.engine, config.device, threads=config.threads)
    steps = torch.cat([engine.advance(1).steps for _ in range(episodes)], 1)
    return steps.double().mean(1), agent.reinforcement.used.cpu()


def search_policies(config: Config) -> Search:
    """Searches for the best hand-set policy.

    config: of a hand-set agent, whose table is the paper's. Its `seeds` sets the effort.
    """
    table = build.build_agent(config, build.find_task(config), 1).state_dict()["reinforcement.weights"][0]
    papers = table.argmax(1).to(torch.int8)
    every = ((torch.arange(2 ** len(papers))[:, None] >> torch.arange(len(papers))) & 1).to(torch.int8)
    first = min(max(config.seeds // 128, 1), 8)
    second = min(max(config.seeds // 32, 8), 32)
    scores, _ = _play(config, every, first, 0)
    survivors = every[scores.argsort(descending=True, stable=True)[: max(4 * config.seeds, 512)]]
    scores, visited = _play(config, survivors, second, 1)

    # Policies that differ only in rows that a better one never visited are that same policy.
    chosen = [papers]
    left = scores.argsort(descending=True, stable=True)
    while len(left) and len(chosen) <= FINALISTS:
        best = survivors[left[0]]
        rows = visited[left[0]]
        if (best != papers)[rows].any():
            chosen.append(best)
        left = left[(survivors[left] != best)[:, rows].any(1)]

    count = max(config.seeds // 8, 8)
    episodes = 32
    scores, visited = _play(config, torch.stack(chosen).repeat_interleave(count, 0), episodes, 2)
    finalists = [
        Finalist(
            "".join("LR"[push] if seen else "." for push, seen in zip(pushes, rows, strict=True)),
            means.numpy(),
            pushes is papers,
        )
        for pushes, means, rows in zip(
            chosen, scores.view(-1, count), visited.view(len(chosen), count, -1).any(1), strict=True
        )
    ]
    finalists.sort(key=lambda finalist: -finalist.scores.mean())
    return Search(len(every), len(survivors), (first, second, count * episodes), finalists)


WARMUPS = (10, 20, 30, 40, 50)
NEURONS = (16, 12, 8, 6, 4)
LONG = 1000
_HAND_SET = "agent=optimal episodes.warmup=0"
_FAIR_Q = "experiment=sv1 agent=qlearning agent.track_failure_reward=-1"
READINGS = {
    "our reading": "",
    "angle in radians": "env.angle_unit=radians",
    "explicit Euler": "env.integrator=explicit",
    "cart velocity edges ±5": "encoder.edges.cart_velocity=[-5,5]",
    "no punishment at the track's end": "env.track_failure_reward=0",
    "random initial action weights": "reinforcement.random_weights=true",
}
READINGS["the first four together"] = " ".join(list(READINGS.values())[1:5])
EXPERIMENTS = {
    "hand-set": f"experiment=sv1 {_HAND_SET}",
    **{f"T {warmup}": f"experiment=sv1 episodes.warmup={warmup}" for warmup in WARMUPS},
    **{f"Q {warmup}": f"experiment=sv1 agent=qlearning episodes.warmup={warmup}" for warmup in WARMUPS},
    "Q same rewards": _FAIR_Q,
    "Q tuned": f"{_FAIR_Q} agent.alpha=0.1 agent.gamma=0.995",
    **{
        f"{count} neurons": f"experiment=sv1 clustering.search=1/128 clustering.neurons={count}"
        for count in NEURONS
    },
    "hand-set 1 SV": f"experiment=sv1 {_HAND_SET} episodes.test=30 env.start_angle=1.5",
    "hand-set 2 SV": f"experiment=sv2 {_HAND_SET}",
    "hand-set 3 SV": f"experiment=sv3 {_HAND_SET}",
    "2 SV": "experiment=sv2",
    "2 SV long": f"experiment=sv2 episodes.warmup={LONG - 30}",
    "2 SV restart": f"experiment=sv2 episodes.warmup={LONG - 30} exploration=restart exploration.every=200",
    "3 SV": "experiment=sv3",
    **{f"hand-set, {name}": f"experiment=sv2 {_HAND_SET} {keys}".strip() for name, keys in READINGS.items()},
    **{f"learned, {name}": f"experiment=sv2 {keys}".strip() for name, keys in READINGS.items()},
}
_KEPT = ("T 30", "8 neurons", "2 SV", "hand-set 2 SV")


@dataclasses.dataclass
class Study:
    """All the evidence. `common` holds the overrides that every experiment gets, such as seeds."""

    common: Sequence[str]
    results: dict[str, Results] = dataclasses.field(default_factory=dict)
    runs: dict[str, Run] = dataclasses.field(default_factory=dict)  # those whose weights are looked at
    traces: dict[str, Recording] = dataclasses.field(default_factory=dict)
    searches: dict[str, Search] = dataclasses.field(default_factory=dict)
    measured: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)  # a value for each seed

    STEPS = len(EXPERIMENTS) + 5

    def config(self, overrides: str) -> Config:
        return presets.compose(*overrides.split(), *self.common)

    def scores(self, name: str) -> np.ndarray:
        return self.results[name].scores

    def conduct(self) -> Iterator[str]:
        """Yields the name of each of the `STEPS` before it starts."""
        for name, overrides in EXPERIMENTS.items():
            yield name
            twin = next((other for other in self.results if EXPERIMENTS[other] == overrides), None)
            if twin:
                self.results[name] = self.results[twin]
                continue
            run = Run(self.config(overrides)).finish()
            self.results[name] = Results.of(run)
            if name in _KEPT:
                self.runs[name] = run
        yield "Figure 16"
        self.traces["1 SV"] = self._trace("T 30", typical=True)
        yield "Figure 24"
        self.traces["2 SV"] = self._trace("2 SV", typical=False)
        yield "angles"
        self.measured.update(angle=self._usual_angles(), slow=self._stays_slow())
        yield "all 1 SV policies"
        six = "encoder.edges.angle=[-6,-1,0,1,6] table.rows=[[1,8,0],[2,8,0],[3,8,0],[4,0,8],[5,0,8],[6,0,8]]"
        self.searches["1 SV"] = search_policies(self.config(f"{EXPERIMENTS['hand-set 1 SV']} {six}"))
        yield "all 2 SV policies"
        self.searches["2 SV"] = search_policies(self.config(EXPERIMENTS["hand-set 2 SV"]))

    def _trace(self, name: str, typical: bool) -> Recording:
        """As `ttnn evaluate record=SEED` gives it: for the median first episode, or for the best seed."""
        frozen = frozen_copy(self.runs[name], 1 if typical else 100).finish()
        first = frozen.scores[:, 0]
        row = (
            np.argsort(first, kind="stable")[len(first) // 2]
            if typical
            else np.lexsort((frozen.scores.mean(1), first))[-1]
        )
        return record(frozen_copy(self.runs[name]), int(frozen.seeds[row]))

    def _usual_angles(self) -> np.ndarray:
        """For seeds of the 2 SV optimum that last 2,000 steps, the 95th percentile of the angle's size."""
        config = self.runs["hand-set 2 SV"].config
        task = self.runs["hand-set 2 SV"].task
        seeds: Any = self.runs["hand-set 2 SV"].seeds[:1024]
        agent = build.build_agent(config, task, seeds)
        env = build.build_env(config, seeds)
        observation = env.reset()
        alive = torch.ones(len(seeds), dtype=torch.bool)
        angles = []
        for _ in range(2000):
            step = env.step(agent.act(observation), alive)
            observation = step.observation
            alive = alive & ~step.done
            angles.append(observation[:, VARIABLES.index("angle")].abs())
        return np.quantile(torch.stack(angles, 1)[alive if alive.any() else ~alive].numpy(), 0.95, axis=1)

    def _stays_slow(self) -> np.ndarray:
        """For random 2 SV policies, whether 30 episodes kept the angular velocity within ±50°/s."""
        run = self.runs["hand-set 2 SV"]
        encoder = Encoder(
            {**run.agent.encoder.variables, VARIABLES.index("angular_velocity"): Intervals([-50, 50])}
        )
        key = rng.stream_keys(run.seeds, rng.Purpose.WEIGHTS)[:, None]
        pushes = rng.random_below(key, torch.arange(encoder.patterns) // 3, 2)
        agent = HandSetAgent(run.seeds, encoder, torch.stack([1 - pushes, pushes], 2) * 8)
        config = run.config
        make_engine(
            agent, build.build_env(config, run.seeds), config.engine, config.device, threads=config.threads
        ).advance(30)
        return ~agent.reinforcement.used.view(len(key), -1, 3)[:, :, [0, 2]].any(2).any(1).cpu().numpy()
