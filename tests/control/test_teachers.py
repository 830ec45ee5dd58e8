"""A teacher's state, units and episodes; and tasks that the control agent cannot take as they are."""

import functools

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from support import curve

import ttnn

KEYS = ("experiment=control", "threads=1", "report=false")


class Half(gymnasium.Env):
    """It shows x, and pays for an action of x / 2, which it scales to its Box."""

    def __init__(self, low=-1.0, high=1.0, pay=1.0, offset=0.0, gain=1.0):
        self.observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
        self.action_space = spaces.Box(low, high, (1,))
        self.pay, self.offset, self.gain = pay, offset, gain

    def shown(self):
        self.x = self.np_random.uniform(-1, 1)
        return np.array([self.offset + self.gain * self.x])

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return self.shown(), {}

    def step(self, action):
        self.steps += 1
        reward = -abs(float(action[0]) - self.x / 2) * self.pay
        return self.shown(), reward, False, self.steps == 20, {}


def halved(x):
    return x / 2


@pytest.mark.slow
def test_the_teachers_episodes_count_in_no_statistic():
    keys = ("seeds=2", "total_steps=1100", "agent.teacher_steps=1000")
    keys += ("convergence.target=-0.5", "convergence.window=5")
    results = ttnn.train(*KEYS, *keys, env=Half, teacher=halved, out="a")
    assert (results.returns[:, :50] > -0.01).all() and np.isinf(results.converged_at).all()
    assert results.scores == pytest.approx(results.returns[:, 50:55].mean(1))
    assert {share for _, share in curve("a", "convergence/share")} == {0}
    frozen = ttnn.evaluate("a", "episodes=5", env=Half)
    assert frozen.scores == pytest.approx(frozen.returns.mean(1))  # no teacher plays in an evaluation
    again = ttnn.train(*KEYS, *keys, "init=a", env=Half, teacher=halved)
    assert (again.returns[:, :50] > -0.01).all()  # it teaches a new run from the start
    assert again.scores == pytest.approx(again.returns[:, 50:55].mean(1))


class Integrator:
    total = 0.0

    def __call__(self, x):
        self.total += x[0]
        return [np.tanh(self.total)]


def wrapped():
    controller = Integrator()
    return lambda x: controller(x)


def closure():
    total = 0.0

    def controller(x):
        nonlocal total
        total += x[0]
        return [np.tanh(total)]

    return controller


@pytest.mark.slow
@pytest.mark.parametrize("make", [wrapped, closure])
def test_each_seed_has_its_own_teacher_however_it_holds_its_state(make):
    keys = (*KEYS, "total_steps=100", "agent.teacher_steps=60")
    alone = ttnn.train(*keys, "seeds=1", env=Half, teacher=Integrator(), out="a")
    among = ttnn.train(*keys, "seeds=3", env=Half, teacher=make(), out="b")
    assert among.returns[0].tolist() == alone.returns[0].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "words"), [((300, 500), "outside the Box"), ((-1e4, 1e4), "too wide"), ((-0.3, 0.3), None)]
)
def test_a_teacher_that_does_not_suit_the_box_gets_one_warning(warned, bounds, words):
    keys = ("seeds=1", "total_steps=200", "agent.teacher_steps=100")
    ttnn.train(*KEYS, *keys, env=functools.partial(Half, *bounds), teacher=halved, out="a")
    assert warned("teacher's") == (warned(words) if words else 0) == bool(words)


def test_a_bound_that_stands_for_none_is_refused():
    largest = np.finfo(np.float32).max
    with pytest.raises(ttnn.TTNNError, match="must be bounded"):
        ttnn.train(*KEYS, "total_steps=100", env=functools.partial(Half, -largest, largest), out="a")


class Rig(Half):
    is_open = False

    def __init__(self):
        if Rig.is_open:
            raise OSError("port busy")
        Rig.is_open = True
        super().__init__()

    def close(self):
        Rig.is_open = False


def test_evaluating_a_task_that_opens_only_once_is_refused_before_any_work(tmp_path):
    with pytest.raises(ttnn.TTNNError, match=r"evaluation\.every=100.*port busy"):
        ttnn.train(*KEYS, "seeds=1", "total_steps=200", "evaluation.every=100", env=Rig, out="a")
    assert not Rig.is_open and not (tmp_path / "a" / "checkpoint.safetensors").exists()


@pytest.mark.parametrize(
    ("units", "name"), [({"pay": 1e-9}, "the reward"), ({"offset": 2.4e9, "gain": 1e6}, "x0"), ({}, None)]
)
def test_numbers_out_of_range_are_named(units, name):
    results = ttnn.train(*KEYS, "seeds=1", "total_steps=3000", env=functools.partial(Half, **units), out="a")
    notes = [note for note in results.notes if "Rescale" in note]
    assert [f"suit {name}." in note for note in notes] == [True] * bool(name)


class Cliff(ttnn.KernelTask):
    variables, actions, max_steps = ("x",), spaces.Box(-1, 1, (1,)), 100

    def __init__(self, gain=3.0):
        self.gain, self.x = gain, 0.0

    def start(self):
        self.x = 0.0

    def step(self, action):
        self.x += self.gain * action[0]
        return -1.0, abs(self.x) > 1

    def observe(self, out):
        out[0] = self.x


@pytest.mark.parametrize("gain", [3, 1.2])
def test_an_agent_that_learns_to_end_its_episodes_is_told_so(gain):
    results = ttnn.train(*KEYS, "total_steps=30000", f"env.kwargs.gain={gain}", env=Cliff, out="a")
    assert any("end" in note and "episodes" in note for note in results.notes), results.notes


@pytest.mark.slow
def test_only_the_agents_own_episodes_are_recorded():
    own = {"env": Half, "teacher": halved}
    ttnn.train(*KEYS, "seeds=1", "total_steps=200", "agent.teacher_steps=50", out="a", **own)
    assert set(ttnn.inspect_seed("a", out="b", **own)["episode"]) == {4, 10}
    with pytest.raises(ttnn.TTNNError, match=r"episodes=1: .*from 4 to 10"):
        ttnn.inspect_seed("a", "episodes=[1]", out="c", **own)
