"""The tasks of the learning benchmark, with their budgets and the scores that others have published."""

from typing import NamedTuple


class Case(NamedTuple):
    label: str
    keys: str  # the overrides that name the task and its budget
    needed: float | None = None  # our own target
    published: str = ""
    is_held_back: bool = False  # from all tuning
    seeds: int = 3


def _minatar(game: str, needed: float, published: str) -> Case:
    keys = f"env.id=learning.adapters:MinAtar env.kwargs.game={game} total_steps=1e6"
    return Case(game.replace("_", " ").title(), keys, needed, published)


def _popgym(name: str, *rest: object) -> Case:
    return Case(f"{name}Easy", f"env.id=popgym:popgym-{name}Easy-v0 total_steps=2e5", *rest)  # type: ignore[arg-type]


def _minigrid(name: str, *rest: object) -> Case:
    return Case(name, f"env.id=minigrid:MiniGrid-{name}-v0 total_steps=1e5", *rest)  # type: ignore[arg-type]


PAPER = "env=cartpole_paper score=steps convergence.target=6000 convergence.window=30 episodes.warmup=900"
SUITES = {
    "minatar": [
        _minatar("breakout", 15, "DQN 10, AC(λ) 17.5, PPO 50"),
        _minatar("asterix", 20, "DQN 17, AC(λ) 19, PPO 22"),
        _minatar("freeway", 45, "DQN 50, AC(λ) 47, PPO 63"),
        _minatar("seaquest", 20, "DQN 20, AC(λ) 15, PPO 54"),
        _minatar("space_invaders", 80, "DQN 44, AC(λ) 185, PPO 144"),
    ],
    "popgym": [
        _popgym("RepeatFirst", 0.9, "PPO with a GRU 1.0"),
        _popgym("PositionOnlyCartPole", 0.85, "PPO with a GRU 1.0"),
        _popgym("RepeatPrevious", 0.5, "PPO with a GRU 1.0"),
        _popgym("NoisyPositionOnlyCartPole", None, "", True),
        _popgym("HigherLower", None, "", True),
        _popgym("CountRecall", None, "", True),
    ],
    "minigrid": [
        _minigrid("Empty-Random-5x5", 0.9, "PPO 0.968"),
        _minigrid("DoorKey-5x5", 0.85, "PPO 0.964"),
        _minigrid("Unlock", None, "PPO 0.963", True),
        _minigrid("LavaGapS5", None, "", True),
    ],
    "mujoco": [
        Case("HalfCheetah-v5", "env.id=HalfCheetah-v5 total_steps=1e6", 1500, "Stream AC 2,686, PPO 1,443"),
        Case("Hopper-v5", "env.id=Hopper-v5 total_steps=1e6", 900, "Stream AC 1,604, PPO 2,383"),
        Case("InvertedPendulum-v5", "env.id=InvertedPendulum-v5 total_steps=2e5", is_held_back=True),
        Case("Walker2d-v5", "env.id=Walker2d-v5 total_steps=3e5", is_held_back=True),
    ],
    "control": [
        Case(
            "MountainCarContinuous-v0",
            "env.id=MountainCarContinuous-v0 episodes.warmup=240 episodes.test=60",
            90,
            "88 to 95",
            seeds=5,
        ),
        Case("the paper's cart-pole", PAPER, seeds=32),
        Case(
            "CartPole in noise",
            "env.id=learning.adapters:CartPoleInNoise episodes.warmup=480 episodes.test=120",
            475,
            seeds=32,
        ),
        Case("swapped CartPole", "env.id=learning.adapters:SwappedCartPole episodes.warmup=1100", seeds=5),
    ],
}
PROTOCOLS = {
    "minatar": (
        "We play the minimal action sets for 1 M steps. DQN and AC(λ) played all six actions for 5 M "
        "steps, and are read from the plot in the MinAtar repository. PPO played 20 M steps, and is read "
        "from Pgx's plot."
    ),
    "popgym": ("We play 200 k steps. The published scores are from the POPGym paper, after 15 M steps."),
    "minigrid": (
        "We play 100 k steps, and score while learning. PPO's scores are those of rl-baselines3-zoo's "
        "trained agents, with the same budget."
    ),
    "mujoco": (
        "Each number of an action takes three values. The published scores are after 1 M steps with "
        "continuous actions: Stream AC from Elsayed and others (2024), and PPO from CleanRL, on older "
        "versions of the tasks."
    ),
    "control": (
        "These budgets are in episodes. The published score is from rl-baselines3-zoo. The swapped "
        "CartPole's actions change places at episode 800."
    ),
    "bsuite": (
        "bsuite's own scores on every eighth setting, without MNIST. The published means are of the whole"
        " suite, from the DreamerV3 paper: DQN 0.54, bootstrapped DQN 0.60, DreamerV3 0.66. The first "
        "seed plays the settings that we tuned on, and later ones play others."
    ),
}
