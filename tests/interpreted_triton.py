"""Run by test_triton_engine.py in a process of its own, since Triton reads TRITON_INTERPRET on import."""

import sys

import torch
from hypothesis import HealthCheck, Phase, given, settings
from support import assert_same, played, systems

kind, seen = sys.argv[1], set()


@settings(
    max_examples=3,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(systems(kind, longest=14, most_edges=3))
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
