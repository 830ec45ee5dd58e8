"""A user's class means what it says, or is refused with the cause."""

import json
from pathlib import Path

import pytest
import torch
from exporting import STRICT, needs_c, passes
from own_kernels import imported

import ttnn
from ttnn.runs.checkpoint import Checkpoint

SHORT = ("experiment=sv2", "seeds=2", "episodes.warmup=3", "episodes.test=1", "report=false")
HEAD = "import numpy as np\nimport ttnn\n\n"
LONG_SUM = " + ".join(["age"] * 250)


def mine(base, body):
    return imported(f"{HEAD}class Mine(ttnn.{base}):\n{body}").Mine


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "body", "words"),
    [
        ("CartPoleKernel", "    max_steps = 5", "max_steps in its class"),
        ("CartPoleKernel", "    def observe(self, out):\n        return (self.angle,)", "5: .*write into"),
        ("CartPoleKernel", "    def stepp(self, action):\n        return 0.0, True", "did you mean step"),
        ("TLearningKernel", "    def responce(self, weight, elapsed):\n        return 1", "mean response"),
        ("TLearningKernel", "    def stpd(self, winner, time):\n        pass", "mean stdp"),
        ("TLearningKernel", "    def encode(self, observation):\n        return 3", r"self\.volley"),
        ("TLearningKernel", "    def reinforce(self, signal):\n"
         "        for row in range(self.neurons):\n"
         "            self.action_weights[row, 0] = self.action_weights[row, 1] = -300", "5: .*or above"),
        ("TLearningKernel", "    def fade(self, rate, age, window):\n        return " + LONG_SUM, "too long"),
    ],
)  # fmt: skip
def test_a_misunderstanding_is_refused(base, body, words):
    part = {"env" if base == "CartPoleKernel" else "agent": mine(base, body)}
    with pytest.raises(ttnn.TTNNError, match=words):
        ttnn.train(*SHORT, out="a", **part)


def test_a_users_names_meet_none_of_ours():
    body = """
    def __init__(self):
        self.seen, self.type, self.type_, self.dice, self.__count = np.zeros(2), 0, 0, 0, 0

    def start(self):
        super().start()
        self.seen[0], self.type, self.type_ = self.seen[0] + 1, self.type + 2, self.type_ + 3
        self.dice, self.__count = self.dice + 4, self.__count + 5
"""
    ttnn.train(*SHORT, env=mine("CartPoleKernel", body), out="a")
    own = [x[0].flatten()[0].item() for name, x in Checkpoint.read("a").tensors.items() if ".own." in name]
    assert {4, 8, 12, 16, 20} <= set(own)


@pytest.mark.slow
def test_the_critic_is_not_dropped():
    keys = ("experiment=cartpole_v1", "seeds=2", "episodes.warmup=20", "episodes.test=1", "report=false")
    changed, plain = ttnn.train(*keys, agent=mine("TLearningKernel", "    pass")), ttnn.train(*keys)
    assert changed.config.agent.name == "critic" and changed.steps.tolist() == plain.steps.tolist()


@pytest.mark.slow
def test_changing_a_synapse_of_no_neuron_does_nothing():
    body = """
    def winner(self):
        return ttnn.NO_WINNER, ttnn.NO_SPIKE

    def stdp(self, winner, time):
        self.change_synapse(0, winner, 16)
"""
    ttnn.train(*SHORT, agent=mine("TLearningKernel", body), out="a")
    assert len(Checkpoint.read("a").tensors["agent.clustering.weights"].unique()) == 1


RATES = """
    def __init__(self, variables, actions, alpha=0.1, gamma=0.99, memory=3, columns=2):
        self.given = np.array([alpha, gamma, memory, columns])

    def act(self, observation):
        self.given[0] += 0
        return 0
"""


def test_an_agents_keywords_get_the_values_that_were_set_and_no_others(cli):
    kind = mine("KernelAgent", RATES)
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/q.yaml").write_text(
        f"# @package _global_\nagent:\n  _target_: {kind.__module__}.Mine\n  alpha: 0.9\n  gamma: 0.95\n"
    )
    cli("train", "--config-dir", "conf", "experiment=q", *SHORT[1:], "agent.memory=10", "hydra.run.dir=a")
    assert Checkpoint.read("a").tensors["agent.own.given"][0].tolist() == [0.9, 0.95, 10, 2]
    stored = json.loads(Path("a/summary.json").read_text())["config"]["agent"]["kwargs"]
    assert stored == {"alpha": 0.9, "gamma": 0.95, "memory": 10}


@pytest.mark.slow
def test_a_value_takes_its_defaults_type():
    body = """
    variables, actions, max_steps = ("x",), 2, 1

    def __init__(self, wind=False, pays=(1.0, 2.0), share=None):
        self.pay = 100 * wind + pays[1] + share

    def start(self):
        pass

    def step(self, action):
        return self.pay, True

    def observe(self, out):
        out[0] = 0.0
"""
    keys = ("experiment=general", *SHORT[1:], "env.kwargs.pays=[3,4]", "env.kwargs.share=1/16")
    task = mine("KernelTask", body)
    assert ttnn.train(*keys, "env.kwargs.wind=off", env=task, out="a").scores.tolist() == [4.0625] * 2
    with pytest.raises(ttnn.TTNNError, match=r"wind=maybe: must be true or false"):
        ttnn.train(*keys, "env.kwargs.wind=maybe", env=task, out="b")


@pytest.mark.slow
def test_init_leaves_a_typed_keyword_that_is_also_state():
    body = """
    def __init__(self, variables, actions, epsilon=1.0):
        self.epsilon, self.steps = epsilon, 0

    def act(self, observation):
        self.steps += 1
        return 0

    def end_episode(self):
        self.epsilon /= 2
"""
    kind = mine("KernelAgent", body)
    ttnn.train(*SHORT, agent=kind, out="a")
    ttnn.train(*SHORT, "init=a", "agent.epsilon=8", agent=kind, out="b")
    before, after = (Checkpoint.read(name).tensors for name in "ab")
    assert after["agent.own.epsilon"].tolist() == [0.5, 0.5]
    assert torch.equal(after["agent.own.steps"], 2 * before["agent.own.steps"])


def test_an_agents_own_arrays_count_in_the_estimate_of_memory():
    body = """
    def __init__(self, variables, actions):
        self.table = np.zeros(1_000_000)

    def act(self, observation):
        self.table[0] += 1
        return 0
"""
    with pytest.raises(ttnn.TTNNError, match=r"seeds=1,?000,?000.*GB"):
        ttnn.train("experiment=sv2", "seeds=1000000", agent=mine("KernelAgent", body), out="a")


@pytest.mark.slow
def test_workers_give_the_bits_of_one_thread_after_a_constant_was_changed(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("ttnn.engines.cpu.WORKERS_FROM_SECONDS", 1e-9)
    body = """
    GAIN = 0.0

    def act(self, observation):
        return int(observation[2] + self.GAIN * observation[3] > 0)
"""
    kind = mine("KernelAgent", body)
    kind.GAIN = 0.5
    keys = ("env.id=CartPole-v1", "seeds=4", "episodes.warmup=20", "episodes.test=1", "report=false")
    one, two = (ttnn.train(*keys, f"threads={n}", agent=kind, out=f"{n}") for n in (1, 2))
    assert one.returns.tolist() == two.returns.tolist() and one.scores.min() > 200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "has_potentials"),
    [
        ("winner(self):\n        self.integrate(3)\n        return int(self.potentials[1] > 5), 3", True),
        ("response(self, weight, elapsed):\n        self.calls += 1\n        return weight", False),
    ],
)
def test_looking_inside_changes_no_state(method, has_potentials):
    kind = mine("TLearningKernel", f"    def __init__(self):\n        self.calls = 0\n\n    def {method}")
    ttnn.train(*SHORT, agent=kind, out="a")
    assert ("potentials" in ttnn.inspect_seed("a", agent=kind, out="b")) == has_potentials
    assert Path("b/report.html").is_file()


@needs_c
@pytest.mark.slow
def test_names_and_types_that_c_would_misread_are_exported(tmp_path):
    body = """
    def __init__(self):
        self.errno, self.NULL, self.größe, self.kind = 0, 0.0, np.zeros(1, np.int8), 1

    def act(self, observation):
        'A docstring with */ and ??/ in it.'
        int64_t, new, new_, θ1 = self.errno + 1, 2, 3, observation[2]
        self.errno, self.NULL = int64_t % 5, self.NULL + θ1
        self.größe[0] += 50 * new + new_ + self.kind
        return super().act(observation)
"""
    kind = mine("TLearningKernel", body)
    ttnn.train("seeds=1", "episodes.warmup=1", "episodes.test=1", "report=false", agent=kind, out="run")
    passes(ttnn.export_agent("run", "steps=100", agent=kind, out=tmp_path / "c"), "test", STRICT)
