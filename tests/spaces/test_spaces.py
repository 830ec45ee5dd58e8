import copy

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, play, played, score, voting_params
from tasks import Board, Coin, Quiz

import ttnn

sizes, starts = st.integers(2, 5), st.integers(-3, 3)


discrete = st.one_of(
    st.builds(lambda n, start: spaces.Discrete(n, start=start), sizes, starts),
    st.builds(
        lambda n, start: spaces.MultiDiscrete(n, start=[start] * len(n)),
        st.lists(sizes, min_size=1, max_size=3),
        starts,
    ),
    st.builds(spaces.MultiBinary, st.integers(1, 3)),
)


boxes = st.builds(
    lambda shape, kind: spaces.Box(-2, 7, shape, kind),
    st.sampled_from([(), (1,), (3,), (2, 2)]),
    st.sampled_from([np.float32, np.float64, np.int16]),
)


grids = st.sampled_from(
    [
        spaces.Box(0, 1, (4, 5, 2), bool),
        spaces.Box(0, 255, (2, 4, 4), np.uint8),
        spaces.Box(0, 9, (3, 4), np.int8),
        spaces.Box(0, 1, (3, 3), np.float32),
        spaces.MultiBinary((3, 3, 3)),
    ]
)


def nested(leaves):
    def containers(inner):
        parts = st.lists(inner, min_size=1, max_size=3)
        return parts.map(spaces.Tuple) | parts.map(lambda x: spaces.Dict(list(zip("zab", x, strict=False))))

    return st.recursive(leaves, containers, max_leaves=3)


observations = nested(
    discrete | boxes | grids | st.builds(spaces.Text, st.just(2)) | st.builds(spaces.Discrete, st.just(900))
)


def leaves_of(space, value):
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        return [(space, value)]
    keys = space.spaces if isinstance(space, spaces.Dict) else range(len(space))
    return [pair for key in keys for pair in leaves_of(space[key], value[key])]


class Anything(gymnasium.Env):
    """Random observations, rewards and masks. It insists on actions within its space and its mask."""

    def __init__(self, observation_space, action_space, is_masked):
        self.observation_space, self.action_space = copy.deepcopy((observation_space, action_space))
        self.is_masked = is_masked

    def choices(self, action):
        """For each discrete number of an action, its value from 0 and its count of values."""
        for space, value in leaves_of(self.action_space, action):
            if not isinstance(space, spaces.Box):
                counts = 2 if isinstance(space, spaces.MultiBinary) else getattr(space, "nvec", None)
                values = np.ravel(value - getattr(space, "start", 0))
                yield from np.broadcast(values, space.n if counts is None else counts)

    def shown(self):
        self.flags = [
            self.np_random.permutation(n) <= n // 3 for _, n in self.choices(self.action_space.sample())
        ]
        info = {"action_mask": np.concatenate(self.flags)} if self.is_masked and self.flags else {}
        return self.observation_space.sample(), info

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.observation_space.seed(seed)
        return self.shown()

    def step(self, action):
        assert action in self.action_space
        for (value, _), flags in zip(self.choices(action), self.flags, strict=True):
            assert flags[value] or not self.is_masked
        observation, info = self.shown()
        return (
            observation,
            float(self.np_random.choice([0, 0, 1, -2.5])),
            self.np_random.random() < 0.04,
            False,
            info,
        )


def system(seeds, observation_space, action_space, is_masked, params):
    env = ttnn.GymnasiumEnv(seeds, lambda: Anything(observation_space, action_space, is_masked), max_steps=25)
    return ttnn.VotingAgent.from_spaces(observation_space, action_space, seeds, voting=params), env


def agree(observation_space, action_space, is_masked, params):
    params = params.updated({"masks": True, "heads": True})
    batch, alone = (
        system(seeds, observation_space, action_space, is_masked, params) for seeds in ([3, 4], [4])
    )
    expected = played(batch, "torch", rounds=(2, 2))
    assert_same(played(batch, "cpu", rounds=(1, 3)), expected)
    assert_same(played(alone, "cpu", rounds=(4,)), {name: x[1:] for name, x in expected.items()})


cases = given(observations, nested(discrete | boxes), st.booleans(), voting_params())


@pytest.mark.slow
@settings(max_examples=60)
@cases
def test_torch_and_cpu_agree_in_any_batch_and_keep_to_the_space_and_the_mask(
    seen, actions, is_masked, params
):
    agree(seen, actions, is_masked, params)


def odd_items():
    def ask(random):
        return {"item": (item := int(random.integers(200))), "z": random.uniform(-1, 1, 1)}, item % 2

    return Quiz(spaces.Dict({"item": spaces.Discrete(200), "z": spaces.Box(-1, 1, (1,), np.float64)}), ask)


def missions():
    words = ["fetch the key", "open the door"]
    space = spaces.Tuple(
        [spaces.Text(20, charset="abcdefghijklmnopqrstuvwxyz "), spaces.Box(0, 1, (1,), np.float64)]
    )
    return Quiz(space, lambda random: ((words[side := int(random.integers(2))], random.random(1)), side))


def chase(shape, kind, lit):
    """Is the second mark just right of the first, or just left of it?"""

    def ask(random):
        grid, (row, column), side = (
            np.zeros((12, 12, 2), kind),
            random.integers(1, 11, 2),
            int(random.integers(2)),
        )
        grid[row, column, 0] = grid[row, column + 2 * side - 1, 1] = lit
        return grid if shape[2] == 2 else grid.transpose(2, 0, 1), side

    class Chase(Quiz):
        length = 1  # on a grid, the agent never shortens its horizon to one step

    return lambda: Chase(
        spaces.Box(0, lit, shape, kind), ask, pay=lambda action, side: 20.0 * (action == side)
    )


def chase_or_flee():
    """A discrete input beside the grid swaps the answers, so neither tells anything alone."""
    task = chase((12, 12, 2), bool, 1)()
    plain = task.ask

    def ask(random):
        (grid, side), flees = plain(random), int(random.integers(2))
        return (grid, flees), side ^ flees

    task.ask, task.observation_space = ask, spaces.Tuple([task.observation_space, spaces.Discrete(2)])
    return task


def five_signs():
    def ask(random):
        return (x := random.uniform(-1, 1, 1)), (x > [-0.5, 0, 0.5, 0, -0.5]) * np.array([2, 1, 2, 2, 1])

    return Quiz(None, ask, spaces.MultiDiscrete([4] * 5))


class Tempting(Quiz):
    """The sign task, answered with the one pair of 40 actions that the mask allows. `where` is its place."""

    def __init__(self, where):
        super().__init__(
            actions=spaces.Discrete(40),
            pay=lambda action, answer: float(self.mask[action] and action % 2 == answer),
        )
        self.where, self.mask = where, np.arange(40) < 2
        if where == "method":
            self.action_masks = lambda: self.mask
        if where == "observation":
            self.observation_space = spaces.Dict(
                {"action_mask": spaces.MultiBinary(40), "x": self.observation_space}
            )

    def shown(self, x, *rest):
        self.mask = np.arange(40) // 2 == self.np_random.integers(20)
        x = {"action_mask": self.mask.astype(np.int8), "x": x} if self.where == "observation" else x
        return x, *rest[:-1], {"action_mask": self.mask} if self.where == "info" else {}

    def reset(self, **options):
        return self.shown(*super().reset(**options))

    def step(self, action):
        return self.shown(*super().step(action))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "switch", "steps"),
    [
        (odd_items, "categories", 10_000),
        (missions, None, 4000),
        (chase((12, 12, 2), bool, 1), "grids", 4000),
        (chase((2, 12, 12), np.uint8, 255), "grids", 4000),
        (chase_or_flee, None, 6000),
        (five_signs, "heads", 2500),
        *(
            (lambda where=where: Tempting(where), "masks", 5000)
            for where in ("info", "method", "observation")
        ),
    ],
)
def test_each_kind_is_learned_from_and_not_without_its_part(task, switch, steps):
    assert score(task, steps) > 16
    assert switch is None or score(task, steps, f"agent.{switch}=false") < 15


def test_the_compiled_agent_takes_and_returns_what_torchs_does():
    env = Board()
    agents = [
        ttnn.VotingAgent.from_spaces(
            env.observation_space, env.action_space, [7], voting={"calibration_steps": 5}
        )
        for _ in "ab"
    ]
    players, (seen, _) = (agents[0], ttnn.compile_agent(agents[1])), env.reset(seed=0)
    for _ in range(19):
        actions = [player.act(seen, mask=env.action_masks()) for player in players]
        assert torch.equal(*actions) and actions[0].shape == (1, 2) and actions[0][0, 1] != 3
        seen, *outcome, _ = env.step(actions[0][0].numpy())
        for player in players:
            player.learn(seen, *outcome, mask=env.action_masks())
    assert_same(*(agent.state_dict() for agent in agents))


def test_a_camera_image_gets_one_line_that_names_a_wrapper():
    with pytest.raises(ttnn.TTNNError, match=r"camera image of 96 × 96 × 3.*ResizeObservation"):
        ttnn.VotingAgent.from_spaces(spaces.Box(0, 255, (96, 96, 3), np.uint8), spaces.Discrete(2))


@pytest.mark.parametrize(
    ("seen", "actions"),
    [
        (spaces.Box(-1, 1, (4096,)), spaces.Discrete(2)),
        (spaces.Box(-1, 1, (348,)), spaces.Box(-1, 1, (32,))),
        (spaces.Box(0, 1, (32, 32, 16), bool), spaces.Discrete(18)),
    ],
)
def test_the_largest_spaces_take_at_most_32_mb(seen, actions):
    agent = ttnn.VotingAgent.from_spaces(seen, actions)
    assert sum(x.nbytes for x in agent.state_dict().values()) <= 32e6


ENGINES = ("cpu", "torch")


SHORT = ("seeds=2", "episodes.warmup=2", "episodes.test=1")


NESTED = spaces.Dict(
    {
        "hand": spaces.Tuple([spaces.Discrete(3, start=-1), spaces.MultiBinary(2)]),
        "pose": spaces.Dict(
            {"grid": spaces.MultiDiscrete([2, 5], start=[1, 1]), "x y": spaces.Box(0, 9, (2, 1))}
        ),
    }
)


NESTED_FACES = (
    {"hand": (-1, np.int8([0, 1])), "pose": {"grid": np.array([1, 5]), "x y": np.float32([[0.5], [2]])}},
    {"pose": {"x y": [[7], [2]], "grid": (2, 1)}, "hand": [1, [1, 1]]},
)


def test_nested_observations_are_named_by_their_keys_and_counted_from_0():
    env = ttnn.GymnasiumEnv(8, lambda: Coin(observation_space=NESTED, faces=NESTED_FACES), max_steps=20)
    assert env.variables == (
        "hand_0",
        "hand_1_0",
        "hand_1_1",
        "pose_grid_0",
        "pose_grid_1",
        "pose_x_y_0",
        "pose_x_y_1",
    )
    assert set(map(tuple, env.reset().tolist())) == {(0, 0, 1, 0, 4, 0.5, 2), (2, 1, 1, 1, 0, 7, 2)}
    assert_same(*(play(lambda: Coin(observation_space=NESTED, faces=NESTED_FACES), x) for x in ENGINES))


def test_a_tuple_trains_with_the_critic_too(cli):
    cli("train", "env=gymnasium", "env.id=Blackjack-v1", "env.max_steps=20", *SHORT, "hydra.run.dir=a")
    assert ttnn.load_agent("a").encoder.sizes == [32, 11, 2]


def test_box_actions_become_a_grid():
    taken = []

    class Steered(Coin):
        action_space = spaces.Box(np.float32([-2, 0]), np.float32([2, 1]))

        def step(self, action):
            assert action in self.action_space
            taken.append(tuple(action))
            return self.toss(), 0.0, False, False, {}

    play(Steered, episodes=5, action_levels=3)
    assert set(taken) == {(x, y) for x in (-2, 0, 2) for y in (0, 0.5, 1)}
