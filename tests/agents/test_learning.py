import math

import numpy as np
import pytest
from support import finished

from ttnn.runs.results import Results

HAND_SET = "agent=optimal episodes.warmup=0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "mean", "reference_seeds", "share_above_6000"),
    [
        ("experiment=sv1", 6648, 1024, 0.93),
        ("experiment=sv2", 4215, 1024, 0.494),
        ("experiment=sv3", 1021, 256, None),
        ("experiment=sv1 clustering.search=1/128 clustering.neurons=8", 6601, 256, None),
        ("experiment=sv1 agent=qlearning", 6500, 512, 0.86),
        (f"experiment=sv1 {HAND_SET}", 6761, 1024, None),
        (f"experiment=sv2 {HAND_SET}", 8998, 1024, None),
        (f"experiment=sv3 {HAND_SET}", 9580, 1024, None),
    ],
)
def test_scores_agree_with_the_reference(overrides, mean, reference_seeds, share_above_6000):
    scores = Results.of(finished(f"{overrides} seeds=256")).scores
    error = 3 * math.sqrt(1 / len(scores) + 1 / reference_seeds)
    assert scores.mean() == pytest.approx(mean, abs=error * scores.std())
    if share := share_above_6000:
        assert (scores >= 6000).mean() == pytest.approx(share, abs=error * math.sqrt(share * (1 - share)))


def test_the_critic_solves_cartpole_v1():
    converged = Results.of(
        finished("experiment=cartpole_v1 seeds=64 first_seed=300001 episodes.warmup=200")
    ).converged_at
    assert np.isfinite(converged).mean() > 0.95 and converged.clip(max=500).mean() < 150


@pytest.mark.parametrize(
    ("keys", "least"),
    [
        ("experiment=acrobot env=acrobot_v1 seeds=64", -130),
        ("experiment=mountaincar env=mountaincar_v0 seeds=64", -170),
    ],
)
def test_the_presets_with_three_actions_learn(keys, least):
    # A random policy scores -500 and -200.
    assert np.median(Results.of(finished(f"{keys} first_seed=300001")).scores) > least
