"""Testing the conjecture that a hand-set policy is the best one, by playing every policy there is."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ttnn.agents.handset import HandSetAgent
from ttnn.config import build
from ttnn.config.parts.columns import build_encoder
from ttnn.config.schema import Config
from ttnn.engines.select import make_engine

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
    """pushes: [seeds, rows] of 0 and 1. Returns each seed's mean steps, and the rows that it visited."""
    seeds = config.first_seed + torch.arange(len(pushes))
    encoder = build_encoder(config, build.find_task(config))
    agent = HandSetAgent(seeds, encoder, torch.stack([1 - pushes, pushes], 2) * 8)
    env = build.build_env(config, seeds)
    env.episode.fill_(round_number << 20)  # fresh episodes, so that luck does not carry over
    engine = make_engine(agent, env, config.engine, config.device, threads=config.threads)
    steps = torch.cat([engine.advance(1).steps for _ in range(episodes)], 1)
    return steps.double().mean(1), agent.reinforcement.used.cpu()


def search_policies(config: Config) -> Search:
    """config: of a hand-set agent, whose table is the paper's. Its `seeds` sets the effort."""
    table = build.build_agent(config, build.find_task(config), 1).state_dict()["reinforcement.weights"][0]
    papers = table.argmax(1).to(torch.int8)
    every = ((torch.arange(2 ** len(papers))[:, None] >> torch.arange(len(papers))) & 1).to(torch.int8)
    first, second = min(max(config.seeds // 128, 1), 8), min(max(config.seeds // 32, 8), 32)
    scores, _ = _play(config, every, first, 0)
    survivors = every[scores.argsort(descending=True, stable=True)[: max(4 * config.seeds, 512)]]
    scores, visited = _play(config, survivors, second, 1)

    # Policies that differ only in rows that a better one never visited are that same policy.
    chosen, left = [papers], scores.argsort(descending=True, stable=True)
    while len(left) and len(chosen) <= FINALISTS:
        best, rows = survivors[left[0]], visited[left[0]]
        if (best != papers)[rows].any():
            chosen.append(best)
        left = left[(survivors[left] != best)[:, rows].any(1)]

    count, episodes = max(config.seeds // 8, 8), 32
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
