"""What a newcomer gets wrong in a kernel. Each message is one line, and names the line that ends in `# !`."""

import textwrap
from pathlib import Path

import pytest
from own_kernels import Bandit, Hill, imported

import ttnn

HEAD = """\
import math, random
import numpy as np
import ttnn
from ttnn import kernel
from own_kernels import Bandit, Hill

class Mine({base}):
"""
TASK, AGENT, PAPER = "Hill", "Bandit", "ttnn.TLearningKernel"
STEP, ACT = "def step(self, action):\n    ", "def act(self, observation):\n    "
INIT = "def __init__(self):\n    super().__init__()\n    "

REFUSED = {
    "the maths library": (TASK, STEP + "return math.sin(self.speed), False  # !", "kernel.sin"),
    "numpy's maths": (TASK, STEP + "return np.exp(self.speed), False  # !", "kernel.exp"),
    "Python's random numbers": (TASK, STEP + "return random.random(), False  # !", "self.random()"),
    "numpy's random numbers": (TASK, STEP + "return np.random.rand(), False  # !", "self.random()"),
    "np.interp": (TASK, STEP + "return np.interp(self.speed, (0, 1), (0, 2)), False  # !", "cannot call"),
    "a list that grows": (TASK, STEP + "seen = []\n    seen.append(1)  # !\n    return 0.0, False", "array"),
    "an array made in a step": (TASK, STEP + "force = np.zeros(2)  # !\n    return 0.0, False", "__init__"),
    "a comprehension": (AGENT, ACT + "return max([i for i in range(2)])  # !", "loop"),
    "a dict": (
        TASK,
        INIT + "self.table = {0: 1.0}\n" + STEP + "return self.table[0], False  # !",
        "array",
    ),
    "an attribute that __init__ lacks": (
        TASK,
        STEP + "self.count = 1  # !\n    return 0.0, False",
        "__init__",
    ),
    "a misspelt attribute": (TASK, STEP + "return self.sped, False  # !", "speed"),
    "a reward alone": (TASK, "def step(self, action):  # !\n    return 1.0", "reward"),
    "Gymnasium's five values": (
        TASK,
        "def step(self, action):  # !\n    return self.speed, 1.0, False, False, 0",
        "reward",
    ),
    "no return": (AGENT, "def act(self, observation):  # !\n    self.taken = 0", "return"),
    "a real action": (AGENT, "def act(self, observation):  # !\n    return observation[0]", "integers"),
    "a real index": (AGENT, ACT + "return int(self.values[observation[0], 0])  # !", "int("),
    "an argument too few": (AGENT, "def learn(self, observation, reward):  # !\n    pass", "terminated"),
    "an observation returned": (TASK, "def observe(self):  # !\n    return self.speed, 0.0", "out"),
    "a real power": (TASK, STEP + "return abs(self.speed) ** 0.5, False  # !", "kernel.power"),
    "a real response": (
        PAPER,
        "def response(self, weight, elapsed):  # !\n    return weight / 2",
        "integers",
    ),
    "a logarithm": (TASK, STEP + "return math.log(self.speed), False  # !", "kernel.log"),
    "a tuple's field": (TASK, INIT + "self.pair = 1, 2\n" + STEP + "return self.pair.a, False  # !", "place"),
    "recursion": (TASK, STEP + "return self.step(action)  # !", "loop"),
    "a global variable": (TASK, STEP + "global count  # !\n    return 0.0, False", "self."),
    "try": (TASK, STEP + "try:  # !\n        pass\n    except: pass\n    return 0.0, False", "`if`"),
    "random numbers in __init__": (TASK, INIT + "self.speed = self.random()  # !", "another method"),
}
IN_PLAY = {
    "an index out of range": (AGENT, ACT + "return int(self.values[2, self.taken + 3])  # !", "index"),
    "a third variable": (TASK, "def observe(self, out):\n    out[2] = self.speed  # !", "index"),
    "a division by zero": (TASK, STEP + "return 1 / self.speed, False  # !", "division by zero"),
    "a NaN": (
        TASK,
        STEP + "self.speed = (self.speed + math.inf) * 0.0  # !\n    return 0.0, False",
        "NaN",
    ),
    "a negative root": (TASK, STEP + "return kernel.sqrt(self.position), False  # !", "negative"),
    "an action outside its space": (AGENT, "def act(self, observation):  # !\n    return 3", "action"),
    "a choice among none": (AGENT, ACT + "return self.random_below(self.taken)  # !", "count"),
    "a winner that is no neuron": (PAPER, "def winner(self):  # !\n    return 99, 0", "neuron"),
}


def train(base, body, *keys):
    mine = imported(HEAD.format(base=base) + textwrap.indent(body, "    ")).Mine
    own = {"env": mine} if base == TASK else {"agent": mine}
    if base != PAPER:
        own = {"env": Hill, "agent": Bandit} | own
    return ttnn.train("seeds=2", "episodes.warmup=1", "episodes.test=1", *keys, out="run", **own)


def message(base, body, words, *keys):
    with pytest.raises(ttnn.TTNNError) as caught:
        train(base, body, *keys)
    text, [file] = str(caught.value), Path().glob("*.py")
    [line] = [at for at, code in enumerate(file.read_text().splitlines(), 1) if code.endswith("# !")]
    assert "\n" not in text and f"{file.name}, line {line}" in text and words in text, text


@pytest.mark.parametrize("mistake", REFUSED)
def test_what_a_kernel_may_not_say_is_refused_before_any_work(mistake):
    message(*REFUSED[mistake])
    assert not Path("run").exists()


@pytest.mark.parametrize("engine", ["python", "cpu", pytest.param("cuda", marks=pytest.mark.slow)])
@pytest.mark.parametrize("mistake", IN_PLAY)
def test_a_fault_in_play_is_told_with_its_line_and_stores_no_result(mistake, engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1" if engine == "cuda" else "0")
    if (mistake, engine) == ("a NaN", "python"):
        with pytest.raises(ttnn.TTNNError, match=r"self\.speed of Mine has become NaN; engine=cpu names"):
            train(*IN_PLAY[mistake][:2], "engine=python")
    else:
        message(*IN_PLAY[mistake], f"engine={engine}", "device=cpu")
    assert not Path("run/episodes.npz").exists()


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("variables = 'position'", "tuple of different names"),
        ("actions = 1", "actions=1"),
        ("max_steps = 2.5", "max_steps=2.5"),
        ("def __init__(self, mass):\n    pass", "keywords with defaults"),
        (INIT + "self.step = 0", "has step already"),
        (INIT + "self.goals = np.random.rand(3)", "self.goals another value each time"),
        (INIT + "self.speed = random.random()", "self.speed another value each time"),
        (INIT + "self.goal = 0, (1, random.random())", "self.goal another value each time"),
        (
            INIT + "self.all = np.zeros((2, 3))\n    self.row = self.all[0]\n"
            f"{STEP}self.all[0, 1] += 1\n    return self.row[1], False",
            "self.all, which shares its memory with self.row",
        ),
    ],
)
def test_a_task_that_is_set_up_wrongly_is_refused(body, words):
    with pytest.raises(ttnn.TTNNError, match=r"line 7: Mine .*") as caught:
        train(TASK, body)
    assert words in str(caught.value)


def test_a_loop_that_never_ends_is_stopped_with_its_line():
    message(
        TASK, STEP + "while self.position < 0:  # !\n        self.speed += 1\n    return 0.0, False", "loop"
    )


def test_an_agents_unseeded_weights_are_refused_and_the_advice_works():
    start = "def __init__(self, variables, actions):\n    super().__init__(variables, actions)\n    "
    with pytest.raises(ttnn.TTNNError, match=r"self\.values another value each time.*default_rng\(0\)"):
        train(AGENT, start + "self.values += np.random.random(self.values.shape)")
    seeded = start + "self.values += np.random.default_rng(0).random(self.values.shape)"
    assert train(AGENT, seeded).steps.all()
