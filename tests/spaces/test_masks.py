import copy

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.wrappers import FilterObservation, FlattenObservation, FrameStackObservation
from support import assert_same, run_of, trained_on
from tasks import Monitored, Quiz

import ttnn
from ttnn.spaces.interface import Counts
from ttnn.spaces.masks import combined
from ttnn.spaces.reading import read_spaces


@pytest.mark.parametrize("compiled", [False, True])
def test_a_masked_action_is_not_the_next_steps_best(compiled):
    def value_after(mask):
        agent = ttnn.VotingAgent(1, [2], 2, voting={"calibration_steps": 2, "memory": False})
        player = ttnn.compile_agent(agent) if compiled else agent
        for _ in range(2):
            player.act([0])
            player.learn([0], 1.0, False, False)
        agent.vote.rows[0, 0, 1, 2] = 10**7  # action 1 in state 1
        action = int(player.act([0]))
        player.learn([1], 1.0, False, True, mask=mask)
        return float(agent.action_values([0])[0, action])

    assert value_after([True, True]) == value_after(None) > value_after([True, False]) + 100


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("mask", "message"),
    [([0, 0, 0], "allows no action"), ([1, 0], "must be 3 flags"), ([2, 0, 1], "must be 3 flags")],
)
def test_a_useless_mask_is_one_error_and_changes_nothing(compiled, mask, message):
    agent = ttnn.VotingAgent(1, 2, 3)
    before = copy.deepcopy(agent.state_dict())
    with pytest.raises(ttnn.TTNNError, match=message):
        (ttnn.compile_agent(agent) if compiled else agent).act([0.0, 1.0], mask=mask)
    assert_same(agent.state_dict(), before)


NOT_0, NOT_2 = np.array([0, 1, 1], np.int8), np.array([1, 1, 0], np.int8)
NUMBER = spaces.Box(-1, 1, (1,), np.float64)


class WithInfo(gymnasium.Wrapper):
    def __init__(self, env, info, from_reset=True):
        super().__init__(env)
        self.info, self.from_reset = info, from_reset

    def reset(self, **options):
        return super().reset(**options)[0], self.info if self.from_reset else {}

    def step(self, action):
        return *super().step(action)[:4], self.info


def with_attribute(env, name, value):
    setattr(env, name, value)
    return env


class WithProperty(Monitored):
    action_mask = property(lambda _: NOT_2)


def observing(taken, space, observation):
    whole = spaces.Dict({"x": NUMBER, **space})
    return Monitored(taken, space=whole, ask=lambda random: ({"x": random.random(1), **observation}, 2))


FLAGS = spaces.MultiBinary(3)
FORMS = {  # each forbids the action 2
    "an attribute": lambda taken: with_attribute(Monitored(taken), "action_masks", NOT_2),
    "a list in an attribute": lambda taken: with_attribute(
        Monitored(taken), "action_mask", [True, True, False]
    ),
    "a property behind a wrapper": lambda taken: gymnasium.Wrapper(WithProperty(taken)),
    "a method in the singular": lambda taken: with_attribute(Monitored(taken), "action_mask", lambda: NOT_2),
    "info in the plural": lambda taken: WithInfo(Monitored(taken), {"action_masks": NOT_2}),
    "deep in info": lambda taken: WithInfo(Monitored(taken), {"player": {"action_mask": NOT_2}}),
    "deep in the observation": lambda taken: observing(
        taken, {"player": spaces.Dict({"action_mask": FLAGS})}, {"player": {"action_mask": NOT_2}}
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["cpu", "torch"])
@pytest.mark.parametrize("form", FORMS)
def test_a_mask_is_found_in_any_form_and_combined_with_another(form, engine):
    def played_with(wrap):
        taken, agent_keys = [], {"calibration_steps": 20}
        env = ttnn.GymnasiumEnv(1, lambda: wrap(FORMS[form](taken)), max_steps=20)
        agent = ttnn.VotingAgent(1, Counts.of(env.interface), 3, voting=agent_keys)
        ttnn.make_engine(agent, env, engine).advance(3)
        return set(taken)

    assert played_with(lambda env: env) == {0, 1}
    if "info" in form:
        assert played_with(lambda env: with_attribute(env, "action_masks", lambda: NOT_0)) == {1}
    else:
        assert played_with(lambda env: WithInfo(env, {"action_mask": NOT_0})) == {1}


def test_masks_that_leave_nothing_between_them_are_both_named():
    def task():
        return WithInfo(
            with_attribute(Monitored([]), "action_masks", lambda: [0, 0, 1]), {"action_mask": NOT_2}
        )

    with pytest.raises(ttnn.TTNNError, match=r"info\['action_mask'\] and action_masks\(\) together allow no"):
        run_of(task, 50)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("seeds", [1, 2])
def test_an_agent_combines_the_mask_that_it_is_passed_with_the_one_that_it_observes(seeds, native):
    agent = ttnn.VotingAgent.from_spaces(
        spaces.Dict({"action_mask": FLAGS, "x": NUMBER}), spaces.Discrete(3), seeds
    )
    seen = {"action_mask": np.squeeze([NOT_2] * seeds), "x": np.zeros((seeds, 1)[2 - seeds :])}
    if not native:
        agent.interface, seen = None, np.array([[*NOT_2, 0.0]] * seeds).squeeze()
    assert {x for _ in range(30) for x in agent.act(seen).tolist()} == {0, 1}
    assert {x for _ in range(30) for x in agent.act(seen, mask=np.squeeze([NOT_0] * seeds)).tolist()} == {1}


@pytest.mark.parametrize("container", [tuple, list, np.stack])
@pytest.mark.parametrize("count", [1, 3, 4])
def test_each_environment_of_a_batch_may_have_a_mask_of_its_own(count, container):
    agent = ttnn.VotingAgent.from_spaces(NUMBER, spaces.Discrete(4))
    masks = container([np.arange(4) == (k + 1) % 4 for k in range(count)])
    assert agent.predict(np.zeros((count, 1)), action_masks=masks)[0].tolist() == [1, 2, 3, 0][:count]


@pytest.mark.parametrize(
    ("actions", "mask", "rows", "expected"),
    [
        (spaces.MultiBinary(2), [True, True], 1, "1111"),
        (spaces.MultiBinary(2), np.array([1.0, 0.0]), 1, "1110"),
        (spaces.MultiBinary(3), np.array([0, 1, 2], np.int8), 1, "100111"),  # Gymnasium's own
        (
            spaces.MultiDiscrete([2, 2]),
            (([1, 0], [1, 0]), ([0, 1], [1, 1])),
            2,
            "1010 0111",
        ),  # by environment
        (spaces.MultiDiscrete([2, 2]), ([1, 0, 1, 0], [0, 1, 1, 1]), 2, "1010 0111"),
        (
            spaces.MultiDiscrete([2, 2]),
            (np.array([[1, 0], [0, 1]]), np.array([[1, 0], [1, 1]])),
            2,
            "1010 0111",
        ),
        (spaces.Dict(a=spaces.Discrete(2), b=NUMBER), [{"a": [0, 1], "b": None}, None], 2, "01111 11111"),
    ],
)
def test_what_a_mask_means(actions, mask, rows, expected):
    allowed = combined(read_spaces(NUMBER, actions).actions, [mask], (rows,))
    assert " ".join("".join(str(int(x)) for x in row) for row in allowed) == expected


def test_an_agent_that_has_learned_under_masks_says_once_that_it_lacks_one(warned):
    trained_on(lambda: WithInfo(Monitored([]), {"action_mask": NOT_2}), 700)
    ttnn.load_agent("run", 1).save("one.safetensors")
    agent = ttnn.load_agent("one.safetensors")
    agent.act([0.5], mask=NOT_2)
    assert not warned("without one")
    for _ in range(3):
        agent.act(np.array([0.5]))
    assert warned("without one") == 1
    ttnn.load_agent("run").predict(np.zeros((2, 1)))
    assert warned("without one") == 2


def test_a_mask_that_reset_does_not_give_is_told(warned):
    notes = trained_on(lambda: WithInfo(Monitored([]), {"action_mask": NOT_2}, from_reset=False), 700).notes
    assert warned("after reset()") == 1 and any("after reset()" in note for note in notes)


@pytest.mark.parametrize(
    ("task", "keys", "words"),
    [
        (lambda: WithInfo(Quiz(), {"legal_actions": [0]}), (), "info['legal_actions'], which is not used"),
        (lambda: with_attribute(Quiz(), "valid_action_mask", list), (), "attribute valid_action_mask, which"),
        (
            lambda: observing(
                [], {"a": spaces.Dict(action_mask=spaces.MultiBinary(2))}, {"a": {"action_mask": [1, 0]}}
            ),
            (),
            "is named as an action mask",
        ),
        (
            lambda: FlattenObservation(observing([], {"action_mask": FLAGS}, {"action_mask": NOT_2})),
            (),
            "the key action_mask in its observation before the wrappers, which is not used",
        ),
        (
            lambda: FilterObservation(
                observing([], {"a": spaces.Dict(action_masks=FLAGS)}, {"a": {"action_masks": NOT_2}}), ["x"]
            ),
            (),
            "the key action_masks in its observation before the wrappers",
        ),
        (
            lambda: WithInfo(Monitored([]), {"action_mask": NOT_2}),
            ("experiment=gymnasium",),
            "this agent ignores",
        ),
    ],
)
def test_a_mask_that_is_not_used_is_named(warned, task, keys, words):
    trained_on(task, 20, *keys)
    assert warned(words) == 1


@pytest.mark.parametrize("engine", ["cpu", "torch"])
@pytest.mark.parametrize(("from_reset", "call"), [(True, "reset"), (False, "step")])
def test_a_malformed_mask_is_blamed_on_the_call_that_gave_it(engine, from_reset, call):
    with pytest.raises(ttnn.TTNNError, match=rf", {call}\(\) of seed 1: the action mask is"):
        run_of(
            lambda: WithInfo(Monitored([]), {"action_mask": [0, 1, 2]}, from_reset), 20, f"engine={engine}"
        )


def test_a_stack_of_masks_is_refused_with_its_shape():
    def stacked():
        return FrameStackObservation(observing([], {"action_mask": FLAGS}, {"action_mask": NOT_2}), 2)

    with pytest.raises(ttnn.TTNNError, match=r"has the shape \(2, 3\), and must be 3 flags"):
        run_of(stacked, 20)


def test_any_part_of_the_observation_can_be_declared_a_mask():
    taken = []
    run_of(lambda: observing(taken, {"legal": FLAGS}, {"legal": NOT_2}), 100, "env.read_as.legal=mask")
    assert set(taken) == {0, 1}
