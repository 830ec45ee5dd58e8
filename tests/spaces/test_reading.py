"""How each part of a task's spaces is read, what overrules that, and what is told."""

import enum
import json
import logging
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from support import score, trained_on
from tasks import Quiz, Walker

import ttnn
from ttnn.spaces.reading import read_spaces

NUMBER, TWO = spaces.Box(-1, 1, (1,), np.float64), spaces.Discrete(2)


@pytest.mark.parametrize(
    ("shape", "reading", "expected"),
    [
        ((16, 16, 17), None, (16, 16, 17)),
        ((7, 7, 20), None, (7, 7, 20)),
        ((20, 7, 7), None, (7, 7, 20)),
        ((3, 5, 4), None, (3, 5, 4)),
        ((4, 12, 5), None, (4, 12, 5)),
        ((3, 6, 7), None, (6, 7, 3)),
        ((2, 12, 5), None, (12, 5, 2)),
        ((2, 10, 10, 2), None, (10, 10, 4)),
        ((4, 3, 8, 8), None, (8, 8, 12)),
        ((2, 4, 7, 7, 3), None, (7, 7, 24)),
        ((3, 5, 4), "channels_first", (5, 4, 3)),
        ((3, 6, 7), "channels_last", (3, 6, 7)),
    ],
)
def test_the_height_width_and_channels_of_a_grid(shape, reading, expected):
    (leaf,) = read_spaces(spaces.MultiBinary(shape), TWO, read_as=reading).leaves
    assert (leaf.kind, leaf.grid_shape) == ("grid", expected)


@pytest.mark.parametrize(
    "task", [lambda: gymnasium.wrappers.FrameStackObservation(Walker(), 2), lambda: Walker((8, 8, 17))]
)
def test_stacked_frames_and_many_channels_are_learned_as_a_grid(task):
    assert score(task, 8000) > 0.85


def test_a_shape_that_leaves_the_channels_open_is_told_unless_its_reading_is_given(warned):
    ttnn.VotingAgent.from_spaces(spaces.MultiBinary((5, 5, 4)), TWO)
    agent = ttnn.VotingAgent.from_spaces(spaces.MultiBinary((3, 5, 4)), TWO, read_as="channels_first")
    assert not warned("leaves open") and "5 × 4 cells with 3 channels (first)" in repr(agent)
    ttnn.VotingAgent.from_spaces(spaces.MultiBinary((3, 5, 4)), TWO)
    assert warned("env.read_as=channels_first reads it the other way") == 1


def largest_of_three(shape):
    def ask(random):
        return (x := random.normal(size=9)).reshape(shape), int(x[:3].argmax())

    return lambda: Quiz(spaces.Box(-np.inf, np.inf, shape, np.float64), ask, spaces.Discrete(3))


def test_an_array_that_is_no_grid_learns_as_its_flat_form_does():
    assert score(largest_of_three((3, 3)), 2000) == score(largest_of_three((9,)), 2000)


class LateFractions(Quiz):
    """Its array is zero for an episode's first steps."""

    length = 1000

    def __init__(self, shape=(3, 3), quiet=600):
        super().__init__(spaces.Box(-1, 1, shape, np.float64), self.cell)
        self.quiet = quiet

    def cell(self, random):
        grid = np.zeros(self.observation_space.shape)
        grid.flat[4] = random.uniform(-0.45, 0.45) * (self.length - self.left >= self.quiet)
        return grid, int(grid.flat[4] > 0)


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (
            LateFractions,
            "rounded away, since that array is read as a grid. Scale them to integer codes of up to 31, or",
        ),
        (lambda: LateFractions((32, 32, 5), 0), "rounded away, since that array is read as a grid"),
        (lambda: LateFractions(quiet=100), "have shown that it is no grid"),
    ],
)
def test_values_that_contradict_a_grid_are_told_once(warned, task, words):
    notes = trained_on(task, 1000).notes
    assert warned(words) == 1 and any(words in note for note in notes)


def test_the_advice_for_late_fractions_works_and_is_refused_for_a_trained_grid(warned):
    assert trained_on(LateFractions, 6000, "env.read_as=numbers").scores.min() > 970 and not warned("rounded")
    trained_on(LateFractions, 1, out="grid")
    with pytest.raises(ttnn.TTNNError, match=r"env.read_as.observation=numbers: must be left out"):
        trained_on(LateFractions, 1, "env.read_as=numbers", "init=grid", out="again")


def exits(goals):
    """It asks on which side of a grid a mark is, the other way round for the second goal."""

    def ask(random):
        grid, goal, (row, column) = np.zeros((5, 4), np.int8), random.integers(2), random.integers((5, 4))
        grid[row, column] = 1
        return {"grid": grid, "goal": np.eye(2, dtype=goals.dtype)[goal]}, int(column > 1) ^ goal

    return lambda: Quiz(spaces.Dict(grid=spaces.MultiBinary((5, 4)), goal=goals), ask)


def test_discrete_variables_change_what_a_grid_means_and_a_box_is_told_that_it_does_not(warned):
    box = exits(spaces.Box(0, 1, (2,)))
    trained_on(box, 20)
    assert warned("env.read_as.goal=categories") == 1
    flags, short = exits(spaces.MultiBinary(2)), "agent.rule.horizon=1"
    assert score(flags, 4000, short) == score(box, 4000, short, "env.read_as.goal=categories") > 18


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("env.read_as=cells", "env.read_as=cells: must be one of numbers"),
        ("env.read_as.gaol=numbers", "env.read_as.gaol=numbers: the observation's parts are"),
        ("env.read_as=numbers", r"parts are \[g"),
        ("env.read_as.goal=grid", r"does not fit the shape \(2,\)"),
        ("env.read_as.grid=channels_first", r"does not fit the shape \(5, 4\)"),
        ("env.read_as.grid=mask", "must be 2 flags"),
        ("env.read_as={goal:categories}", "needs integer bounds"),
    ],
)
def test_a_reading_that_cannot_be_is_refused(cli, key, words):
    with pytest.raises(ttnn.TTNNError, match=words):
        trained_on(exits(spaces.Box(0, 1.5, (2,))), 20, key)
    assert not Path("run").exists()


def test_a_run_prints_and_stores_its_reading_its_actions_and_its_recipe(cli, logged):
    trained_on(lambda: Quiz(actions=spaces.Box(0, 3200, (1,)), pay=lambda *_: -1.0), 700)
    reading = json.loads(Path("run/summary.json").read_text())["reading"]
    assert reading["observation"] == ["the observation as 1 continuous variable"]
    assert reading["recipe"]["agent.rule.horizon"] == 200 and ttnn.load_results("run").reading == reading
    for text in (logged(logging.INFO), Path("run/report.html").read_text()):
        assert "only the levels 0, 1600, 3200 (env.action_levels)" in text and "agent.columns=48" in text
    assert "more env.action_levels" in logged(logging.WARNING)


class Side(enum.IntEnum):
    LEFT, RIGHT = 0, 1


class Word(enum.StrEnum):
    LEFT, RIGHT = "left", "right"


def keyed(keys):
    def ask(random):
        return dict.fromkeys(keys, x := random.uniform(-1, 1, 1)), {keys[0]: int(x[0] > 0)}

    return lambda: Quiz(
        spaces.Dict(dict.fromkeys(keys, NUMBER)), ask, spaces.Dict({keys[0]: TWO}), lambda x, y: float(x == y)
    )


@pytest.mark.parametrize(
    "keys", [list(np.arange(2)), list(Side), list(Word), [(0, 0), (0, (1, "a"))], [0.5, 1.5]]
)
def test_keys_that_are_no_plain_texts_survive_a_checkpoint(cli, keys):
    trained_on(task := keyed(keys), 40)
    ttnn.evaluate("run", "episodes=1", env=task)
    assert ttnn.load_agent("run", 1).predict(task().reset(seed=1)[0])[0] in task().action_space


def nested(depth):
    space = NUMBER
    for _ in range(depth):
        space = spaces.Tuple((space,))
    return space


@pytest.mark.parametrize(
    ("seen", "actions", "words"),
    [
        (spaces.Dict({enum.Enum("Plain", "a").a: NUMBER}), TWO, "the key <Plain.a: 1>"),
        (spaces.Dict({b"a": NUMBER}), TWO, "the key b'a'"),
        (NUMBER, spaces.Tuple((spaces.Tuple(()), TWO)), r"action\[0\] is an empty Tuple"),
        (NUMBER, spaces.Dict(a=spaces.Dict(), b=TWO), r"action\['a'\] is an empty Dict"),
        (spaces.Tuple((NUMBER, spaces.Dict(a=spaces.Tuple(())))), TWO, r"observation\[1\] is an empty Dict"),
        (nested(2000), TWO, "nested too deeply"),
    ],
    ids=range(6),
)
def test_a_space_that_cannot_be_kept_is_refused_by_name(seen, actions, words):
    with pytest.raises(ttnn.TTNNError, match=words):
        ttnn.VotingAgent.from_spaces(seen, actions)
