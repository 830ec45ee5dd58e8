"""What the voting agent tells once: a misuse, or steps that contradict its calibration."""

import copy

import numpy as np
import pytest
from support import assert_same, run_of, trained_on
from tasks import Cue, Quiz, Turning, spiky

import ttnn


@pytest.fixture(scope="module")
def remembering():
    agent = run_of(Cue, 12_000, "seeds=1").agent
    assert agent.relies_on_memory()
    return agent.eval()


def by_learning(agent, seen, state, is_last):
    action = agent.act(seen)
    agent.learn(seen, 0.0, is_last, False)
    return action, None


PLAYERS = {
    "act and learn": (by_learning, 0),
    "predict with its state": (lambda agent, seen, state, _: agent.predict(seen, state), 0),
    "act alone": (lambda agent, seen, *_: (agent.act(seen), None), 1),
    "act alone, on lists": (lambda agent, seen, *_: (agent.act(seen.tolist()), None), 1),
    "predict alone": (lambda agent, seen, *_: agent.predict(observation=seen), 1),
}


@pytest.mark.parametrize("player", PLAYERS)
def test_an_agent_that_relies_on_its_memory_says_so_where_that_is_lost(warned, remembering, player):
    (play, warnings), agent, env, total = PLAYERS[player], copy.deepcopy(remembering), Cue(), 0
    for episode in range(20):
        seen, state = env.reset(seed=episode)[0], None
        for step in range(3):
            action, state = play(agent, seen, state, step == 2)
            seen, reward, *_ = env.step(int(action))
            total += reward
    assert warned("rely on its memory") == warnings and (total == 20 or warnings)


@pytest.mark.parametrize("seeds", [1, 3])
def test_learn_with_no_act_before_it_changes_nothing(warned, seeds):
    agent, seen = (
        ttnn.VotingAgent(seeds, 1, voting={"calibration_steps": 2}),
        np.ones((seeds, 1)).squeeze(0 if seeds == 1 else ()),
    )
    for _ in range(5):
        agent.act(seen), agent.learn(seen, 1.0, False, False)
    before = copy.deepcopy(agent.state_dict())
    agent.learn(seen, 5.0, False, False), agent.learn(seen, 5.0, False, False)
    assert_same(agent.state_dict(), before)
    assert warned("no act before it") == 1


class Waking(Quiz):
    """A sensor that rests, with a little noise, for the first 600 steps of an episode."""

    length = 1000

    def __init__(self, noise=1e-6):
        super().__init__(None, self.reading)
        self.noise = noise

    def reading(self, random):
        value = random.uniform(1, 3, 1) if self.left < 400 else random.normal(0, self.noise, 1)
        return value, int(value[0] > 2)


@pytest.mark.parametrize(
    ("task", "keys"), [(Waking, ()), (lambda: Waking(1e-3), ()), (Waking, ("experiment=device",))]
)
def test_a_variable_that_leaves_its_scale_is_named(warned, task, keys):
    run_of(task, 5000, *keys)
    assert warned("The values of x0 often lie far beyond") == 1


class Switch(Waking):
    """A contact that calibration sees closed only once."""

    def reading(self, random):
        is_closed = self.left < 400 or self.left == 900
        return np.array([float(is_closed)]), int(is_closed)


def test_a_switch_is_told_apart_however_far_out_it_lies_and_gets_no_warning(warned):
    assert run_of(Switch, 5000).latest_scores.min() > 900
    assert not warned("far beyond")


@pytest.mark.slow
def test_the_advice_for_it_works_and_outliers_or_a_drift_that_is_followed_are_not_told(warned):
    assert (
        run_of(
            Waking, 20_000, "agent.calibration_steps=1000", "agent.recalibration=false"
        ).latest_scores.min()
        > 970
    )
    run_of(spiky, 10_000), run_of(lambda: Turning("offset"), 20_000)
    assert not warned("far beyond")


@pytest.mark.parametrize(("pay", "warnings"), [(0.001, 1), (0.01, 1), (1.0, 0)])
def test_a_warm_start_on_far_smaller_rewards_is_told(warned, pay, warnings):
    trained_on(Quiz, 2000, out="first")
    trained_on(lambda: Quiz(pay=lambda action, answer: pay * (action != answer)), 20_000, "init=first")
    assert warned("The size of the rewards has changed") == warnings
