"""Kernels as a numpy user writes them. Their oracle is the same class in plain CPython, on numpy's arrays."""

import copy
import pickle

import numpy as np
import pytest
import torch
from exporting import STRICT, needs_c, passes
from own_kernels import imported

import ttnn
from ttnn.config.presets import compose
from ttnn.config.section import Custom
from ttnn.runs.run import Run

TEMPLATE = """
import dataclasses, math, types
import numpy as np
import ttnn
from ttnn import kernel

MOVES = [(0, 1), (1, 0), (-1, 0)]

@dataclasses.dataclass(frozen=True)
class Options:
    rate: float = 0.5
    mode: str = "fast"
    def twice(self):
        return 2 * self.rate

class Trace:
    def __init__(self, size, decay):
        self.values, self.decay, self.count = np.zeros(size), decay, 0
    def add(self, values):
        self.values *= self.decay
        self.values += values
        self.count += 1
    def __call__(self):
        return self.values[0]

class Mine(ttnn.KernelAgent):
    def __init__(self, variables, actions, mode="fast", limit=None, sizes=(2, 3)):
        self.a, self.b = np.array([0.5, -2.0, 3.0, 3.0]), np.array([1.0, 2.0, -1.5, 0.25])
        self.n = np.array([3, 0, -2, 7])
        self.t, self.out, self.step = np.arange(12.0).reshape(3, 4), np.zeros(12), 0
        self.mode, self.limit, self.sizes, self.options = mode, limit, list(sizes), Options()
        self.trace, self.traces = Trace(4, 0.5), (Trace(4, 0.25), Trace(4, 0.75))
        self.tables, self.rates = [np.zeros(2), np.ones(3)], dict(low=0.1, high=0.9)
    def scaled(self, row, factor):
        row *= factor
        return row[1]
    def act(self, observation):
        self.step += 1
        i, x, out = self.step % 3, observation[0], self.out
{}
        return 0
"""
HABITS = {
    "reductions": """
        out[0], out[1], out[2], out[3] = np.argmax(self.a), self.a.argmin(), max(self.a), min(self.n)
        out[4], out[5], out[6] = sum(self.n), (self.a > 0).sum(), np.any(self.n == i)
        out[7], out[8], out[9] = np.argmax(self.a * x + self.b), self.t[i].max(), max((x, 1, 2))
        out[10], out[11] = kernel.dot(self.t[i], self.b), kernel.sum(self.a - self.b)
        self.a[i] -= 1.5""",
    "functions": """
        out[:4] = np.clip(x, -0.2, 0.3), np.sign(x), math.floor(5 * x), math.ceil(5 * x)
        out[4], out[5] = math.sqrt(abs(x)), float("inf")
        self.a[:] = np.clip(self.a + x, -1, 2)
        self.b[:] = np.where(self.b > x, np.maximum(self.a, 0), -self.b) + abs(self.a) ** 2""",
    "slices": """
        self.a.fill(x)
        self.a[...] += self.b
        self.b *= 0.5
        self.t[i] += self.a * 2
        self.t[i][1] -= self.t[i - 1][2]
        self.t[:, 3] = self.a[1:]
        self.t *= self.b
        self.n[1:] = self.n[:-1]
        self.n[0] = self.step
        out[i : i + 2] = self.a[-2:]
        out[5:99] += len(self.a[i:1]) + self.t.size + self.t[i].shape[0]
        out[:-1] = out[1:]
        self.a -= self.a[0]""",
    "views": """
        row = self.t[i]
        i = 0
        row[0] += self.scaled(row, x) + self.scaled(self.a, 0.5)
        for other in self.t:
            other[1] += 1
        first, second, third, fourth = observation
        self.t[0], out[0] = self.t[2], second""",
    "loops": """
        for place, value in enumerate(self.a):
            out[place] += place * value
        for place, (one, other) in enumerate(zip(self.b, self.n), 4):
            out[place] += one * other
        for size, value in zip(self.sizes, reversed(self.b)):
            out[8] += size * value""",
    "tuples": """
        dx, dy = MOVES[i]
        out[:6] = dx, dy, i in (1, 2), (dx, dy) == (1, 0), (dx, dy) < (0, 2), (dx, dy) not in MOVES[:2]
        out[6], out[7] = (dx, 1.5) if x > 0 else (2, dy)""",
    "settings": """
        if self.mode == "fast" and self.limit is None:
            out[0] += self.options.twice() + self.rates["high"]
        elif self.mode in ("slow", "off"):
            out[0] = print("never compiled")
        out[1] = self.limit if self.limit is not None else self.sizes[i % 2] + (self.limit or 5)""",
    "helpers": """
        self.trace.add(observation)
        for trace in self.traces:
            trace.add(self.trace.values)
        for k in range(len(self.traces)):
            out[k] = self.traces[k]() + self.traces[k].count
        for k, table in enumerate(self.tables):
            table += x + k
        out[2] = self.tables[1][i]""",
}


def agent_for(kind, engine):
    config = compose(
        "experiment=general",
        "env=cartpole_v1",
        "seeds=1",
        "agent._target_=mine.Mine",
        "env.max_steps=6",
        f"engine={engine}",
        kind=kind,
    )
    return Run(config, custom=Custom(agent=kind))


@pytest.mark.parametrize(
    "engine", ["python", "cpu", pytest.param("cuda", marks=[pytest.mark.slow, pytest.mark.needs("c++")])]
)
@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_gives_numpys_values(habit, engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1")
    kind = imported(TEMPLATE.format(HABITS[habit])).Mine
    run, plain = agent_for(kind, engine), kind(4, 2)
    task = copy.deepcopy(run.env)
    observation = task.reset()
    for _ in range(int(run.engine.advance(1).steps)):
        observation = task.step(plain.act(observation[0].numpy())).observation
    state = run.agent.state_dict()
    written = {name[4:]: x for name, x in state.items() if name.startswith("own.") and "dice" not in name}
    assert len(written) > 1
    for name, found in written.items():
        expected = plain
        for step in name.split("."):
            expected = expected[int(step)] if step.isdigit() else getattr(expected, step)
        assert np.array_equal(found[0].numpy(), expected), name


@needs_c
@pytest.mark.slow
def test_all_the_habits_together_are_exported_and_pickled(tmp_path):
    kind = imported(
        TEMPLATE.format("".join(HABITS[x] for x in ("reductions", "loops", "tuples", "settings", "helpers")))
    ).Mine
    results = ttnn.train(
        "experiment=general", "env=cartpole_v1", "seeds=1", "total_steps=50", agent=kind, out="run"
    )
    passes(ttnn.export_agent("run", "steps=200", agent=kind, out=tmp_path / "c"), "test", STRICT)
    agents = [results.agent, pickle.loads(pickle.dumps(results.agent))]
    for agent in agents:
        agent.act(torch.ones(4))
    assert torch.equal(agents[0].own.out, agents[1].own.out)


def test_all_refusals_come_at_once_each_with_its_advice():
    lines = {
        "y = np.zeros(3)": "make the array in __init__",
        "out[0] = y[0] + 1": None,
        "out[1] = math.log(x)": "use kernel.log",
        "out[2] = sum(self.a)": "use kernel.sum",
        "out[3] = self.a @ self.b": "use kernel.dot",
        "z = self.a + self.b": "write `array[:] = ...`",
        "self.a = self.b": "write `self.a[:] = ...`",
        "out[4] = np.random.normal()": "self.normal()",
        "out[5] = x ** 0.3": "use kernel.power",
        "self.t[:, 0] = self.t[0, :3]": "use a second array",
        "out[6] = np.argmax(self.t)": "takes a flat array",
        "self.a[self.b > 0] = 1": "np.where(mask, x, a)",
        "self.sizes[0] = 1": "keep what changes in a numpy array",
    }
    with pytest.raises(ttnn.TTNNError) as caught:
        agent_for(imported(TEMPLATE.format("\n".join(f"        {line}" for line in lines))).Mine, "cpu")
    first = TEMPLATE.splitlines().index("{}") + 1
    expected = [(first + place, advice) for place, advice in enumerate(lines.values()) if advice]
    for message, (number, advice) in zip(str(caught.value).splitlines(), expected, strict=True):
        assert f"line {number}: " in message and advice in message


@pytest.mark.parametrize("engine", ["cpu", "python"])
@pytest.mark.parametrize(
    "line",
    ["self.a += out", "self.t[i + 2][0] = 1", "out[0] = max(self.a[4:])", "out[0] = kernel.log(0 * x)"],
)
def test_a_mistake_in_play_stops_with_its_line(line, engine):
    with pytest.raises(ttnn.TTNNError, match=f"line {TEMPLATE.splitlines().index('{}') + 1}"):
        agent_for(imported(TEMPLATE.format(f"        {line}")).Mine, engine).engine.advance(1)


def test_a_refusal_in_a_tasks_step_brings_no_others_with_it():
    source = """
import ttnn
class Task(ttnn.KernelTask):
    variables, actions, max_steps = ("x",), 2, 5
    def start(self): pass
    def observe(self, out): out[0] = 0
    def step(self, action):
        sorted((1, 2)[action])
        return 0.0, False
"""
    with pytest.raises(ttnn.TTNNError, match=r"^[^\n]*line 8: [^\n]*sorted[^\n]*$"):
        ttnn.train("seeds=1", env=imported(source).Task)
