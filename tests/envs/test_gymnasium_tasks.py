import json
import sys
import threading
from pathlib import Path

import gymnasium
import pytest
import torch
from gymnasium import spaces
from support import trained_on
from tasks import Counter, Quiz

import ttnn
from ttnn.config.presets import compose


class Corridor(gymnasium.Env):
    """Its spaces do not start at 0. Action 8 moves on, and the third move ends it."""

    observation_space = gymnasium.spaces.Discrete(4, start=5)
    action_space = gymnasium.spaces.Discrete(2, start=7)

    def reset(self, *, seed=None, options=None):
        self.place = 5
        return self.place, {}

    def step(self, action):
        assert self.place < 8, "stepped after the end"
        self.place += action - 7
        return self.place, -1.5, self.place == 8, False, {}


gymnasium.register("Corridor-v0", Corridor)


def test_termination_truncation_and_offsets_of_a_gymnasium_task():
    env = ttnn.GymnasiumEnv(2, "Corridor-v0", max_steps=5)
    weights = [[[0, 8]] * 4, [[8, 0]] * 4]
    agent = ttnn.HandSetAgent(2, ttnn.Encoder(env.default_variables()), weights)
    steps, returns, ends = ttnn.make_engine(agent, env).advance(2)
    assert steps.tolist() == [[3, 3], [5, 5]] and returns.tolist() == [[-4.5, -4.5], [-7.5, -7.5]]
    assert ends.tolist() == [[ttnn.End.TERMINATED] * 2, [ttnn.End.TIME_LIMIT] * 2]


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ("BipedalWalker-v3", "16,777,216 interval combinations exceed 16,384"),
        ("CarRacing-v3 env.kwargs.continuous=false", "a camera image of 96 × 96 × 3"),
        ("Nothing-v0", "Gymnasium cannot make it"),
        ("Corridor-v0", "env.max_steps=null: must be set"),
    ],
)
def test_unsupported_tasks_are_refused(refused, task, message):
    assert message in refused("train", "env=gymnasium", *f"env.id={task}".split())


def test_a_gymnasium_seed_is_independent_of_its_batch_and_its_rounds():
    def play(seeds, rounds):
        env = ttnn.GymnasiumEnv(seeds, "FrozenLake-v1")
        engine = ttnn.make_engine(
            ttnn.CriticAgent(seeds, ttnn.Encoder(env.default_variables()), env.actions), env
        )
        return torch.cat([engine.advance(count).steps for count in rounds], 1)

    batch = play([4, 9, 2], [8])
    assert torch.equal(batch[1:2], play([9], [3, 5])) and not torch.equal(batch[0], batch[1])


GENERAL = ("experiment=general", "seeds=2")


def test_max_steps_lengthens_a_factorys_task(cli):
    results = ttnn.train(
        *GENERAL, "total_steps=1", "env.max_steps=300", env=lambda: gymnasium.make("MountainCar-v0"), out="a"
    )
    assert results.steps.tolist() == [[300], [300]]


def test_a_task_that_can_be_open_only_once_trains_with_one_seed(cli):
    opened = set()

    class Rig(Quiz):
        def __init__(self):
            assert not opened
            opened.add(self)
            super().__init__()

        def close(self):
            opened.discard(self)

    assert ttnn.train("experiment=general", "seeds=1", "total_steps=100", env=Rig, out="a").steps_total == 100


def test_what_cannot_be_copied_is_shared():
    lock, given = threading.Lock(), []
    ttnn.GymnasiumEnv(
        2, lambda guard: given.append(guard) or Quiz(), kwargs={"guard": lock}, max_steps=5
    ).reset()
    assert given and all(guard is lock for guard in given)


def test_a_task_that_ends_its_own_episodes_is_not_warned_of_a_time_limit(cli):
    assert "no time limit" not in cli("train", *GENERAL, "env.id=tasks:Quiz", "episodes.warmup=0").err


SHORT = ("seeds=2", "episodes.warmup=2", "episodes.test=1")


@pytest.mark.parametrize("name", ["Task-v0", "Task"])
def test_a_module_in_the_current_folder_is_found(cli, name):
    module = f"my_tasks_{len(name)}"
    Path(f"{module}.py").write_text(
        "import gymnasium, tasks\nclass Task(tasks.Coin): pass\n"
        + "gymnasium.register('Task-v0', Task)\n" * ("-" in name)
    )
    cli("train", "experiment=general", f"env.id={module}:{name}", *SHORT, "hydra.run.dir=a")
    assert json.loads(Path("a/summary.json").read_text())["steps_total"] == 2 * 3 * 20


def test_a_missing_box2d_says_what_to_install(refused, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("gymnasium.envs.box2d")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "Box2D", None)
    assert "pip install 'gymnasium[box2d]'" in refused("train", "experiment=general", "env.id=LunarLander-v3")


class Growing(Quiz):
    def __init__(self, change):
        super().__init__()
        self.change, self.episodes = change, 0

    def reset(self, **options):
        self.episodes += 1
        if self.change == "in place":
            self.action_space.n = 5
        elif self.change != "later" or self.episodes > 10:
            self.action_space = spaces.Discrete(2 if self.change == "none" else 5)
        return super().reset(**options)


@pytest.mark.parametrize(("change", "warnings"), [("anew", 1), ("in place", 1), ("later", 1), ("none", 0)])
def test_a_space_that_changes_after_the_task_was_made_is_told(warned, change, warnings):
    trained_on(lambda: Growing(change), 300)
    assert warned("has become Discrete(5) since it was made, but the agent keeps to Discrete(2)") == warnings


@pytest.mark.slow
def test_running_statistics_are_named_in_training_and_in_an_evaluation(warned):
    trained_on(task := lambda: gymnasium.wrappers.NormalizeObservation(Quiz()), 40)
    ttnn.evaluate("run", "episodes=1", env=task)
    assert warned("the running statistics of NormalizeObservation") == 2


def test_max_steps_reaches_a_time_limit_within_a_registered_id():
    gymnasium.register("Inner-v0", lambda: gymnasium.Wrapper(gymnasium.make("Pendulum-v1")))
    env = ttnn.GymnasiumEnv(1, "Inner-v0", max_steps=350)
    assert ttnn.make_engine(ttnn.VotingAgent(1, 3, 3), env).advance(1).steps.item() == 350


class Hurried(Quiz):
    def step(self, action):
        return *super().step(action)[:2], False, self.left == 0, {}


class OwnPole(ttnn.CartPole):
    pass


def test_max_steps_is_in_force_or_is_told_or_refused(warned):
    assert trained_on(OwnPole, 20, "env.max_steps=5", out="a").steps.max() == 5
    trained_on(Hurried, 20, "env.max_steps=350", out="b")
    assert warned("env.max_steps=350 is not in force") == 1
    with pytest.raises(ttnn.TTNNError, match=r"env.max_steps=3: cannot be applied to Counter"):
        trained_on(Counter, 20, "env.max_steps=3", out="c")


@pytest.mark.parametrize("key", ["env.kwargs={is_slippery:false}", "env={kwargs:{is_slippery:false}}"])
def test_keywords_may_be_given_as_a_mapping(key):
    assert compose("env.id=FrozenLake-v1", key).env.kwargs == {"is_slippery": False}
