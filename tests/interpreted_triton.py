"""Run by test_triton_engine.py in a process of its own, since Triton reads TRITON_INTERPRET on import."""

import sys

import torch
from hypothesis import HealthCheck, Phase, example, given, settings
from support import assert_same, played, systems

from ttnn.config.presets import compose
from ttnn.runs.run import Run

kind, seen = sys.argv[1], set()


def eventful():
    """Within a few steps, seeds of this system end in every way, and their clusters saturate."""
    keys = f"agent={kind.replace('handset', 'optimal')} experiment=sv1 seeds=32 episodes.warmup=1"
    keys += " engine=torch device=cpu"
    keys += " env=cartpole_si env.max_steps=9 env.reward_every=5 env.track_limit=0.06 env.angle_limit=5"
    run = Run(compose(*keys.split(), "env.start_angle=4.9", "clustering.capture=3", "clustering.backoff=5"))
    run.agent.reinforcement.weights[::2] = 5 * 256
    return run.agent, run.env


@settings(
    max_examples=2,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(systems(kind, longest=14, most_edges=3))
@example(eventful())
def check(system):
    expected = played(system, "torch", rounds=(2,))
    assert_same(played(system, "triton", rounds=(1, 1)), expected)
    seen.update(f"end {code}" for code in expected["ends"].unique().tolist())
    events = {"tie": expected["reinforcement.draws"] > 0, "reward": expected["returns"] > 0}
    seen.update(
        name for name, flags in (events | {"punishment": expected["returns"] < 0}).items() if flags.any()
    )


torch.set_num_threads(1)
check()
print(sorted(seen))
