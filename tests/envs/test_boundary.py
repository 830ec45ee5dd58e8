import logging
import math
import sys

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, assert_same_run, play
from tasks import Coin

import ttnn

ENGINES = ("cpu", "torch")


SHORT = ("seeds=2", "episodes.warmup=2", "episodes.test=1")


def returning(call, change, from_step=0):
    """The coin task, with what one of its methods returns changed."""

    def method(self, *given, **named):
        result = getattr(Coin, call)(self, *given, **named)
        return change(result) if 20 - self.left >= from_step else result

    return type("Changed", (Coin,), {call: method})


def replacing(place, value, from_step=0):
    return returning("step", lambda result: (*result[:place], value, *result[place + 1 :]), from_step)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("task", "message"),
    [
        (replacing(1, math.nan), "step.. of seed 1: the reward is nan"),
        (replacing(1, -math.inf, from_step=7), "the reward is -inf"),
        (replacing(1, None), "the reward is None"),
        (replacing(1, np.array([1.0, 2.0])), "must be one finite number"),
        (replacing(1, "1"), "the reward is '1'"),
        (replacing(2, None), "terminated is None"),
        (replacing(3, {}), "truncated is {}"),
        (replacing(0, np.zeros(3)), r"shape \(3,\), and its space says \(1,\)"),
        (replacing(0, np.array([math.inf]), from_step=12), "x0 is inf, and must be finite"),
        (replacing(0, None), "must be numbers"),
        (replacing(0, np.array([1j])), "must be numbers"),
        (lambda: Coin(observation_space=spaces.Box(0, 1, (3,))), r"shape \(1,\), and its space says \(3,\)"),
        (lambda: Coin(observation_space=spaces.Discrete(2), faces=[0, 2]), "integer from 0 to 1"),
        (lambda: Coin(observation_space=spaces.Discrete(2), faces=[0, 0.5]), "x0 is 0.5"),
        (returning("reset", lambda _: np.array([0.5, -0.5])), r"reset.. of seed 1.*\(observation, info\)"),
        (returning("reset", lambda _: None), r"\(observation, info\)"),
        (returning("reset", lambda _: (0.5, -0.5)), r"\(observation, info\)"),
        (
            returning("step", lambda result: result[:4]),
            r"\(observation, reward, terminated, truncated, info\)",
        ),
        (returning("step", lambda _: None), r"must return \(observation, reward"),
        (returning("step", lambda _: 1 / 0), r"ZeroDivisionError.*test_boundary.py, line \d+.*1 / 0"),
        (returning("step", lambda _: sys.exit(0)), "SystemExit"),
        (type("Old", (Coin,), {"reset": lambda self: [0.0]}), "must take seed="),
    ],
)
def test_a_mistake_gets_one_short_error(task, message, engine):
    with pytest.raises(ttnn.TTNNError, match=message) as caught:
        play(task, engine)
    assert "\n" not in str(caught.value) and len(str(caught.value)) < 600


@pytest.mark.parametrize(
    "change",
    [
        lambda result: list(result),
        lambda result: (result[0].tolist(), int(result[1]), int(result[2]), 0, {}),
        lambda result: (torch.tensor(result[0], requires_grad=True), torch.tensor(result[1]), *result[2:]),
        lambda result: (result[0].astype(">f2"), np.array([result[1]]), np.array(result[2]), np.False_, None),
        lambda result: (float(result[0][0]), np.float16(result[1]), *result[2:]),
    ],
)
def test_harmless_forms_give_the_same_bits(change):
    assert_same(play(returning("step", change)), play(Coin))


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["", "1", 2**1100, 1j, b"0", object]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.tuples(inner, inner) | st.dictionaries(st.integers(0, 1), inner)
    ),
    max_leaves=3,
)


arrays = st.builds(
    np.full, st.sampled_from([(), (1,), (2,), (1, 1), (0,)]), st.floats() | st.integers(0, 9) | st.none()
)


@pytest.mark.slow
@settings(max_examples=100)
@given(st.sampled_from(["reset", "step"]), st.integers(-1, 3), anything | arrays, st.integers(0, 1))
def test_whatever_a_task_returns_both_engines_agree_or_refuse(call, place, value, late):
    def change(result):
        return value if place < 0 else (*result[:place], value, *result[place + 1 :])

    task, outcomes = returning(call, change, late * (call == "step") * 15), []
    for engine in ENGINES:
        try:
            outcomes.append(play(task, engine, seeds=1, episodes=1))
        except ttnn.TTNNError as error:
            outcomes.append(str(error))
    if isinstance(outcomes[0], str):
        assert outcomes[0] == outcomes[1]
    else:
        assert_same(*outcomes)
        assert outcomes[0]["returns"].isfinite().all()


@pytest.mark.renders
@pytest.mark.parametrize("reward", [1e7, -1e27, 1e-30])
def test_rewards_of_any_size_reach_the_reports(reward):
    results = ttnn.train("experiment=general", *SHORT, env=replacing(1, reward))
    assert results.returns == pytest.approx(np.full((2, 3), 20 * reward), rel=1e-6, abs=0)


class Failing(Coin):
    """Counts its open copies, and fails once `fuse` resets have been made."""

    open_copies, fuse = 0, math.inf

    def __init__(self):
        Failing.open_copies += 1

    def reset(self, *, seed=None, options=None):
        Failing.fuse -= 1
        assert Failing.fuse > 0
        return super().reset(seed=seed)

    def close(self):
        Failing.open_copies -= 1


@pytest.mark.slow
def test_after_a_mistake_the_checkpoint_stands_and_every_copy_is_closed(monkeypatch):
    keys = (
        "experiment=general",
        "seeds=2",
        "episodes.warmup=40",
        "episodes.test=1",
        "checkpoint.every_seconds=0",
    )
    monkeypatch.setattr(Failing, "fuse", 50)
    with pytest.raises(ttnn.TTNNError, match="AssertionError"):
        ttnn.train(*keys, env=Failing, out="a")
    assert Failing.open_copies == 0
    Failing.fuse = math.inf
    ttnn.train("resume=a", env=Failing)
    ttnn.train(*keys, env=Failing, out="b")
    ttnn.evaluate("b", "episodes=1", "record=1", env=Failing)
    assert_same_run("a", "b")
    for refused in ("engine=cuda", "clustering.threshold=999", "encoder.edges.nothing=[0]"):
        with pytest.raises(ttnn.TTNNError):
            ttnn.train("experiment=gymnasium", *SHORT, refused, env=Failing)
    assert Failing.open_copies == 0


class Stock(Coin):
    def __init__(self, stock, deep=None):
        self.stock = deep["a"][0] if deep else stock

    def reset(self, *, seed=None, options=None):
        self.stock[0] = 8
        return super().reset(seed=seed)

    def step(self, action):
        self.stock[0] -= 1
        return self.toss(), 1.0, self.stock[0] <= 0, False, {}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("more", [(), ("env.kwargs.deep={a:[[8]]}",)])
def test_seeds_share_nothing_through_their_arguments(engine, more):
    results = ttnn.train(*SHORT, f"engine={engine}", "env.kwargs.stock=[8]", *more, env=Stock)
    assert (results.returns == 8).all() and results.summary["config"]["env"]["kwargs"]["stock"] == [8]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_task_may_use_autograd(engine):
    def slope(result):
        x = torch.tensor(3.0, requires_grad=True)
        return (result[0], torch.autograd.grad(x * x, x)[0], *result[2:])

    assert (play(returning("step", slope), engine)["returns"] == 20 * 6).all()


@pytest.mark.slow
@pytest.mark.parametrize("seeding", [np.random.seed, np.random.RandomState])
def test_a_task_that_takes_only_32_bit_seeds_trains_and_resumes(seeding):
    class Narrow(Coin):
        def reset(self, *, seed=None, options=None):
            seeding(seed)
            return super().reset(seed=seed)

    ttnn.train(*SHORT, env=Narrow, out="a")
    ttnn.train("resume=a", "episodes.test=3", env=Narrow)
    ttnn.train(*SHORT, "episodes.test=3", "engine=torch", env=Narrow, out="b")
    assert_same_run("a", "b")


class OwnGenerator(Coin):
    def __init__(self):
        self.generator = np.random.default_rng()

    def toss(self):
        return super().toss() * self.generator.random()


class Ageing(Coin):
    age = 0

    def toss(self):
        self.age += 1
        return super().toss() / self.age


@pytest.mark.parametrize(
    ("task", "warns"),
    [
        (lambda: gymnasium.wrappers.NormalizeObservation(gymnasium.make("CartPole-v1")), True),
        (replacing(1, 0.0), False),
        (returning("step", lambda result: (result[0], np.random.rand(), *result[2:])), True),
        (OwnGenerator, True),
        (Ageing, True),
        ("FrozenLake-v1", False),
    ],
)
def test_a_task_that_does_not_repeat_gets_a_warning(task, warns, logged):
    play(task)
    assert ("does not repeat from its seed" in logged(logging.WARNING)) == warns
