"""The tasks of the learning benchmark, with their budgets and the scores that others have published."""

from typing import NamedTuple


class Case(NamedTuple):
    label: str
    keys: str  # the overrides that name the task and its budget
    published: str = ""
    is_held_back: bool = False  # from all tuning
    seeds: int = 3


def _minatar(game: str, published: str) -> Case:
    keys = f"env.id=learning.adapters:MinAtar env.kwargs.game={game} total_steps=1e6"
    return Case(game.replace("_", " ").title(), keys, published)


def _popgym(name: str, *rest: object) -> Case:
    return Case(f"{name}Easy", f"env.id=popgym:popgym-{name}Easy-v0 total_steps=2e5", *rest)  # type: ignore[arg-type]


def _minigrid(name: str, *rest: object) -> Case:
    return Case(name, f"env.id=minigrid:MiniGrid-{name}-v0 total_steps=1e5", *rest)  # type: ignore[arg-type]


PAPER = "env=cartpole_paper score=steps convergence.target=6000 convergence.window=30 episodes.warmup=900"
SUITES = {
    "minatar": [
        _minatar("breakout", "DQN 27, AC(λ) 17.5, PPO 50, ARQ 89"),
        _minatar("asterix", "DQN 17, AC(λ) 19, PPO 22"),
        _minatar("freeway", "DQN 50, AC(λ) 47, PPO 63"),
        _minatar("seaquest", "DQN 20, AC(λ) 15, PPO 54"),
        _minatar("space_invaders", "DQN 188, AC(λ) 185, PPO 144, ARQ 555"),
    ],
    "popgym": [
        _popgym("RepeatFirst", "PPO with a GRU 1.0"),
        _popgym("PositionOnlyCartPole", "PPO with a GRU 1.0"),
        _popgym("RepeatPrevious", "PPO with a GRU 1.0"),
        _popgym("NoisyPositionOnlyCartPole", "", True),
        _popgym("HigherLower", "", True),
        _popgym("CountRecall", "", True),
    ],
    "minigrid": [
        _minigrid("Empty-Random-5x5", "PPO 0.968"),
        _minigrid("DoorKey-5x5", "PPO 0.964"),
        _minigrid("Unlock", "PPO 0.963", True),
        _minigrid("LavaGapS5", "", True),
    ],
    "mujoco": [
        Case("HalfCheetah-v5", "env.id=HalfCheetah-v5 total_steps=1e6", "PPO 5,819, TQC 12,090"),
        Case("Hopper-v5", "env.id=Hopper-v5 total_steps=1e6", "PPO 2,410, TQC 3,754"),
        Case("InvertedPendulum-v5", "env.id=InvertedPendulum-v5 total_steps=2e5", is_held_back=True),
        Case("Walker2d-v5", "env.id=Walker2d-v5 total_steps=3e5", "PPO 3,479, TRPO 4,933", is_held_back=True),
    ],
    "control": [
        Case(
            "MountainCarContinuous-v0",
            "env.id=MountainCarContinuous-v0 episodes.warmup=240 episodes.test=60",
            "PPO 88, a linear policy 97",
            seeds=5,
        ),
        Case("the paper's cart-pole", PAPER, seeds=32),
        Case(
            "CartPole in noise",
            "env.id=learning.adapters:CartPoleInNoise episodes.warmup=480 episodes.test=120",
            seeds=32,
        ),
        Case("swapped CartPole", "env.id=learning.adapters:SwappedCartPole episodes.warmup=1100", seeds=5),
    ],
}
PROTOCOLS = {
    "minatar": (
        "We play the minimal action sets for 1 M steps. On Breakout and Space Invaders, DQN and ARQ "
        "played 4 M steps with replay, and are from agentic-learning-ai-lab/arq. Otherwise DQN and AC(λ) "
        "played all six actions for 5 M steps, and are read from the plot in the MinAtar repository. PPO "
        "played 20 M steps, and is read from Pgx's plot."
    ),
    "popgym": ("We play 200 k steps. The published scores are from the POPGym paper, after 15 M steps."),
    "minigrid": (
        "We play 100 k steps, and score while learning. PPO's scores are those of rl-baselines3-zoo's "
        "trained agents, with the same budget."
    ),
    "mujoco": (
        "Each number of an action takes three values. The published scores are PPO's and the best in "
        "rl-baselines3-zoo's benchmark. Each is one trained agent, frozen, after 1 M steps with continuous "
        "actions on the task's version 3."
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
