"""Interrupts an agent's calls at random moments, and checks that each leaves it before or after the call."""

import argparse
import collections
import copy
import functools
import logging
import signal
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

import ttnn

SMALL: Any = {"columns": 6, "neurons": 16, "calibration_steps": 20}
ENCODER = ttnn.Encoder([ttnn.Intervals([-0.5, 0, 0.5])] * 2)
AGENTS: dict[str, Callable[[], Any]] = {
    "voting": lambda: ttnn.VotingAgent(1, 2, 3, voting=SMALL),
    "voting, with stored volleys": lambda: ttnn.VotingAgent(1, 2, 3, voting=ttnn.VotingParams.basic(**SMALL)),
    "voting, three seeds": lambda: ttnn.VotingAgent(3, 2, 3, voting=SMALL),
    "critic in torch": lambda: ttnn.CriticAgent(2, ENCODER, 3),
    "compiled T-learning": lambda: ttnn.compile_agent(ttnn.TLearningAgent(1, ENCODER, 3)),
}
CALLS = {"act": 0.35, "learn": 0.35, "switch": 0.1, "load": 0.1, "save": 0.05, "predict": 0.05}


def fingerprint(agent: Any) -> tuple[bytes, list[bool]]:
    return b"".join(x.numpy().tobytes() for x in agent.state_dict().values()), [
        x.training for x in agent.modules()
    ]


def interrupted(call: Callable[[], Any], after: float) -> bool:
    try:
        signal.setitimer(signal.ITIMER_REAL, after)
        try:
            call()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt:
        return True
    return False


def trial(
    make: Callable[[], Any], wanted: int, random: np.random.Generator, path: Path
) -> collections.Counter[str]:
    """A twin that is never interrupted shows what a whole call does. Returns the counts of what happened."""
    agent, twin, found = make(), make(), collections.Counter[str]()
    earlier = copy.deepcopy(twin.state_dict())
    twin.save(path)
    while found.total() < wanted:
        name, seen = (
            random.choice(list(CALLS), p=list(CALLS.values())),
            random.normal(size=(len(twin.seeds), 2)).squeeze(),
        )
        outcome, mode = (
            (float(random.normal()), bool(random.random() < 0.1), False),
            bool(random.random() < 0.8),
        )
        calls: dict[str, Callable[[Any], Any]] = {
            "act": lambda x, seen=seen: x.act(seen),  # type: ignore[misc]
            "learn": lambda x, seen=seen, outcome=outcome: x.learn(seen, *outcome),  # type: ignore[misc]
            "switch": lambda x, mode=mode: x.train(mode),  # type: ignore[misc]
            "load": lambda x, earlier=earlier: x.load_state_dict(earlier),  # type: ignore[misc]
            "save": lambda x: x.save(path),
            "predict": lambda x, seen=seen: x.predict(seen),  # type: ignore[misc]
        }
        before, began = fingerprint(twin), time.perf_counter()
        calls[name](twin)
        seconds = time.perf_counter() - began
        if interrupted(functools.partial(calls[name], agent), random.uniform(1e-6, seconds)):
            is_undone = fingerprint(agent) == before != fingerprint(twin)
            found[f"{name}, {'not begun' if is_undone else 'done'}"] += 1
            if is_undone:
                calls[name](agent)
        assert fingerprint(agent) == fingerprint(twin), f"{name} was left half done"
        if name == "save":
            assert fingerprint(ttnn.load_agent(path))[0] == before[0], "the file is not the agent"
        if random.random() < 0.2:
            earlier = copy.deepcopy(twin.state_dict())
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interrupts", type=int, default=10_000)
    count = parser.parse_args().interrupts // len(AGENTS)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    logging.getLogger("ttnn").setLevel(logging.ERROR)  # calls in a random order are warned of
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        for name, make in AGENTS.items():
            found = trial(make, count, np.random.default_rng(0), Path(folder, "agent.safetensors"))
            print(
                f"{name}: {found.total():,} interrupts and no wrong bit. {dict(sorted(found.items()))}",
                flush=True,
            )


if __name__ == "__main__":
    main()
