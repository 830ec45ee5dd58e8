"""Lanes and skipping against every step played plainly, on rules and tasks that are written to tempt them."""

import copy
import json
import logging
import random
from pathlib import Path

import pytest
import torch
from kernel_writing import module_of
from support import assert_same

import ttnn
from ttnn.agents.paper import stays
from ttnn.compiler import programs, tracking
from ttnn.config.presets import compose
from ttnn.config.section import Custom
from ttnn.engines import skipping
from ttnn.engines.cpu import CpuEngine
from ttnn.engines.cuda import CudaEngine
from ttnn.engines.eager import TorchEngine
from ttnn.runs.run import Run

HEAD = """
import numpy as np
import ttnn
from ttnn import kernel

class Rule(ttnn.TLearningKernel):
    def __init__(self):
        self.count, self.level, self.table = 0, 0.0, np.zeros(4, np.int8)
        self.left, self.right = np.zeros(4), np.array([0.0, 0.0, 0.4, 0.0])
"""
ACT = "def act(self, observation):\n    "
LEARN = "def learn(self, observation, reward, terminated, truncated):\n    "
PLAIN = "\n    return super().act(observation)"
LEARNS = "\n    super().learn(observation, reward, terminated, truncated)"
RULES = {
    "a fade": "def fade(self, rate, age, window):\n    return int(rate * kernel.exp(-age / window))",
    "a response": "def response(self, weight, elapsed):\n    return min(weight, elapsed + 1)",
    "a leak": "def response(self, weight, elapsed):\n    return max(weight - elapsed, 0)",
    "a falling response": "def response(self, weight, elapsed):\n    return 3 if weight < 8 else 1",
    "a response with state": "def response(self, weight, elapsed):\n"
    "    return 1 if weight == 8 and self.count > 1 else 3\n"
    "def reinforce(self, signal):\n    super().reinforce(signal)\n    self.count += 1",
    "a choice by the clusters": "def choose(self, row):\n"
    "    return (self.cluster_weights[0, row] + self.cluster_weights[9, row]) // 128 % 2",
    "old traces": "def reinforce(self, signal):\n    for row in range(self.rows):\n"
    "        self.count += self.age[row] * (2 + self.taken[row])\n    super().reinforce(signal)",
    "a raw value": ACT + "if observation[3] > 0.9:\n        self.count += 1" + PLAIN,
    "a raw value in a helper": "def fast(self, seen):\n    for x in seen:\n        if x > 1.1:\n"
    "            return True\n    return False\n"
    + ACT
    + "if self.fast(observation):\n        self.count += 1"
    + PLAIN,
    "a raw volley": "def encode(self, observation):\n    super().encode(observation)\n"
    "    if observation[3] > 0.9:\n        self.volley[0] = 0",
    "a read trace": ACT + "if self.age[1] == 7:\n        self.count += 1" + PLAIN,
    "a written trace": ACT + "action = super().act(observation)\n    self.age[2] = 0\n"
    "    self.taken[2] = 1\n    return action",
    "the last action": ACT
    + "if self.last_action[0] == 1 and self.encoder.interval(observation, 0, 0) == 2:\n"
    "        self.count += 1" + PLAIN,
    "a count": LEARN + "self.count += 1" + LEARNS,
    "a count that wraps": LEARN + "self.table[1] += 256 + (reward != 0)" + LEARNS,
    "a zero's sign": LEARN + "self.level = -self.level if self.level == 0 else 0.0" + LEARNS,
    "a memory": ACT + "action = super().act(observation)\n    if action != self.table[0]:\n"
    "        self.table[0] = action\n        self.count += 1\n    return action",
    "rare draws": ACT + "if self.encoder.interval(observation, 0, 0) == 1:\n"
    "        self.level += self.random()" + PLAIN,
    "a stale volley": "def encode(self, observation):\n"
    "    if self.encoder.interval(observation, 1, 0) != 2:\n"
    "        super().encode(observation)",
    "two steps in one": ACT + "self.respond(0)" + PLAIN,
    "no trace": ACT + "if self.encoder.interval(observation, 1, 0) == 0:\n        return 1" + PLAIN,
    "another action": ACT + "return 1 - super().act(observation)",
    "a row from the end": ACT + "return self.respond(self.encoder.interval(observation, 0, 0) - 7)",
    "another array": ACT + "self.count += super().act(self.left) != super().act(self.right)" + PLAIN,
    "the volley afterwards": ACT
    + "for line in range(self.lines):\n        self.volley[line] = 0\n    action = super().act(observation)\n"
    "    self.count += self.volley[3] == 0\n    return action",
    "weights changed from outside": "def reinforce(self, signal):\n    super().reinforce(signal)\n"
    "    for line in range(self.lines):\n        self.cluster_weights[line, self.count % 18] = 1280\n"
    "    self.count += 1",
    "the held action": ACT + "if self.held == 1 or self.draws % 3 == 2:\n        self.count += 1" + PLAIN,
}
TASK = """
class Task(ttnn.CartPoleKernel):
    def __init__(self):
        self.work, self.visits, self.map = 0.0, np.zeros(5, np.uint8), np.zeros(100)

    def step(self, action):
        {}
        return super().step(action)
"""
TASKS = {
    "none": "pass",
    "friction": "self.cart_velocity *= 0.99",
    "noise": "self.angular_velocity += 0.1 * self.random()",
    "long loops": "self.work += kernel.exp(-abs(9 * self.angle)) + (40 * self.angle) % 0.7",
    "a small array": "self.visits[int(abs(self.angle)) % 5] += 77",
    "a large array": "self.map[int(abs(self.angle) * 8)] += 1",
    "its own end": "if self.steps == 333:\n            return -1.0, True",
    "a negative zero": "if self.steps % 9 == 8:\n            return -0.0, False",
}
# With these rates the clusters settle at once, so that most steps of the unchanged rule are skipped.
KEYS = "experiment=sv2 clustering.capture=2 clustering.backoff=2 env.max_steps=400 env.reward_every=150"


def system_of(rule, task="none", keys="", seeds=12):
    method = RULES[rule].replace("\n", "\n    ")
    module = module_of(f"{HEAD}\n    {method}\n{TASK.format(TASKS[task])}")
    named = [
        "agent._target_=rules.Rule",
        *["env.id='<Task>'"] * (task != "none"),
        f"seeds={seeds}",
        "engine=python",
    ]
    own = Custom(module.Task if task != "none" else None, module.Rule)
    run = Run(compose(*KEYS.split(), *named, *keys.split(), kind=own.agent), custom=own)
    return run.agent, run.env


def outcome(system, kind, skips=True):
    """Returns all results and state, bit for bit, and the steps skipped."""
    agent, env = copy.deepcopy(system)
    engine = kind(agent, env, 1)
    with pytest.MonkeyPatch.context() as patch:
        if not skips:  # one seed after another, with no size compiled in
            patch.setattr("ttnn.engines.player.can_skip", lambda _: False)
            patch.setattr("ttnn.engines.cpu._has_lanes", lambda _: False)
        parts = [engine.advance(14), engine.advance(5)]
        agent.eval()
        parts.append(engine.advance(2))
    found = {name: torch.cat([getattr(x, name) for x in parts], 1) for name in parts[0]._fields}
    found |= agent.state_dict() | {f"env.{name}": x for name, x in env.state_dict().items()}
    return {
        name: x.view(torch.int64) if x.dtype == torch.float64 else x for name, x in found.items()
    }, engine.skipped


def assert_as_plain(system, *kinds):
    expected, none = outcome(system, CpuEngine, skips=False)
    assert none == 0
    for kind in kinds:
        assert_same(outcome(system, kind)[0], expected)


QUICK = ("old traces", "a raw value", "a stale volley")


@pytest.mark.parametrize(
    "rule", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in RULES]
)
def test_a_tempting_rule_plays_as_it_does_plainly(rule):
    assert_as_plain(system_of(rule), CpuEngine)


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize("task", TASKS)
def test_random_rules_on_changed_tasks_with_random_settings(task):
    luck = random.Random(task)
    keys = [
        f"clustering.capture={luck.choice(['1/16', '1/2', '8'])}",
        f"clustering.search={luck.choice([0, 0, 0.25])}",
        f"reinforcement.punishment.window={luck.choice([3, 32, 300])}",
        f"reinforcement.random_weights={luck.choice(['true', 'false'])}",
        f"env.endless={luck.choice(['true', 'false'])}",
    ]
    system = system_of(luck.choice(sorted(RULES)), task, " ".join(keys), seeds=luck.choice([5, 20, 70]))
    assert_as_plain(system, CpuEngine, CudaEngine)


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize(
    "keys",
    [
        "experiment=sv1 clustering.search=1/128 clustering.neurons=6",
        "experiment=sv2 clustering.search=1/4 clustering.threshold=15 env.endless=true",
        "experiment=sv3 clustering.ramp=plain env.endless=true",
        "experiment=sv2_previous_action encoder.times.cart_velocity=1",
        "experiment=sv2 agent=critic env.endless=true",
        "agent=optimal env.endless=true env.max_steps=40000 env.reward=0 env.track_limit=1e6",
    ],
)
def test_the_built_in_rules_skip_to_the_same_bits(keys):
    run = Run(compose("seeds=40", "env.max_steps=900", *keys.split(), "engine=python"))
    assert_as_plain((run.agent, run.env), CpuEngine, CudaEngine)


@pytest.mark.slow
@pytest.mark.needs("c++")
@pytest.mark.parametrize("rule", ["a leak", "a fade", "a falling response", "a response with state"])
def test_slow_stdp_under_a_changed_rule_is_put_off_to_the_same_bits(rule):
    assert_as_plain(
        system_of(rule, keys="clustering.capture=1/16 clustering.backoff=1/8"), CpuEngine, CudaEngine
    )


@pytest.mark.slow
def test_the_plain_play_is_that_of_the_modules():
    system = system_of("old traces", "friction", "env.max_steps=30 env.reward_every=11", seeds=2)
    assert_same(outcome(system, CpuEngine, skips=False)[0], outcome(system, TorchEngine)[0])


def never(*_):
    return False


def always(*_):
    return True


def usual_traces(marks="== 1", action=True, row=True):
    """`Skipping._has_usual_traces` without one of its conditions."""
    tests = [f"self.agent._marks {marks}", "self.agent._marked_action == action" * action]
    tests.append("self.agent._marked_row >= -1" * row)
    module = module_of(f"def test(self, action):\n    return {' and '.join(filter(None, tests))}")
    return module.test


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "condition", "stand_in", "rule"),
    [
        (tracking._Tracker, "is_raw_read", never, "a raw value"),
        (tracking._Tracker, "is_trace_read", never, "a read trace"),
        (tracking._Tracker, "is_trace_write", never, "a written trace"),
        (tracking._Tracker, "is_state_write", never, "a count"),
        (tracking._Tracker, "is_read_by_cached", never, "weights changed from outside"),
        (tracking._Tracker, "shares_scratch", never, "the volley afterwards"),
        (tracking._Tracker, "has_several_inputs", never, "another array"),
        (stays, "has_papers_stdp", always, "a choice by the clusters"),
        (stays, "reads_only_settings", always, "a response with state"),
        (stays, "has_rising_response", always, "a falling response"),
        (skipping.Skipping, "_has_usual_traces", {"marks": ">= 0"}, "two steps in one"),
        (skipping.Skipping, "_has_usual_traces", {"action": False}, "another action"),
        (skipping.Skipping, "_has_usual_traces", {"row": False}, "a row from the end"),
    ],
)
def test_each_condition_is_needed(owner, condition, stand_in, rule, monkeypatch):
    keys = "clustering.capture=1/2" * (owner is stays)
    expected = outcome(system_of(rule, keys=keys), CpuEngine, skips=False)[0]
    monkeypatch.setattr(programs, "_programs", {})
    monkeypatch.setattr(
        owner, condition, usual_traces(**stand_in) if isinstance(stand_in, dict) else stand_in
    )
    with pytest.raises((AssertionError, ttnn.TTNNError)):
        assert_same(outcome(system_of(rule, keys=keys), CpuEngine)[0], expected)


def test_a_seed_with_a_stale_volley_is_the_same_alone_and_in_a_batch():
    alone = outcome(system_of("a stale volley", keys="first_seed=8", seeds=1), CpuEngine)[0]
    among = outcome(system_of("a stale volley"), CpuEngine)[0]
    assert_same(alone, {name: x[7:8] for name, x in among.items()})


def test_a_run_stores_its_skipped_share_whatever_its_threads_and_pauses():
    keys = ("experiment=sv1", "seeds=40", "episodes.warmup=12", "report=false")
    whole = ttnn.train(*keys, "episodes.test=9", "threads=1", out="whole")
    ttnn.train(*keys, "episodes.test=2", "threads=2", out="parts")
    parts = ttnn.train("resume=parts", "episodes.test=9")
    assert 0.9 < whole.skipped_share == parts.skipped_share < 1
    assert json.loads(Path("whole/summary.json").read_text())["skipped_share"] == whole.skipped_share


@pytest.mark.slow
def test_a_run_names_the_line_that_keeps_its_steps_from_being_skipped(logged):
    keys = ("experiment=sv2", "seeds=8", "episodes.warmup=100", "report=false")
    assert ttnn.train(*keys, "agent._target_=faulty_hardware.StuckSynapses").skipped_share > 0.5
    assert "could be skipped" not in logged(logging.INFO)
    assert ttnn.train(*keys, "agent._target_=faulty_hardware.SpikeJitter").skipped_share == 0
    (line,) = [x for x in logged(logging.INFO).splitlines() if "could be skipped" in x]
    source = Path(line.split("because of ")[1].split(", line")[0]).read_text().splitlines()
    assert "self.random() < self.chance" in source[int(line.split(", line ")[1].split(":")[0]) - 1]
    assert line.endswith("it draws a random number.")
