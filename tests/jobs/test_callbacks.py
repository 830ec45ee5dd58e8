import numpy as np
import pytest
from support import assert_same_run
from tasks import Quiz

import ttnn

CARTPOLE = ("experiment=general", "env=cartpole_v1", "seeds=4")


@pytest.mark.parametrize("length", [("episodes.warmup=30", "episodes.test=10"), ("total_steps=3000",)])
def test_a_callback_ends_a_run_cleanly_and_it_can_be_resumed(cli, length):
    seen = []
    ended = ttnn.train(
        *CARTPOLE, *length, out="a", callback=lambda found: seen.append(found.steps_total) or len(seen) == 2
    )
    assert seen[0] < seen[1] == ended.steps_total == ttnn.load_results("a").steps_total
    assert ttnn.train("resume=a").steps_total > seen[1]
    ttnn.train(*CARTPOLE, *length, out="b")
    assert_same_run("a", "b")


def test_a_callback_gets_a_snapshot_that_it_may_change_or_keep(cli):
    keys, kept = ("experiment=general", "env=cartpole_v1", "seeds=3", "total_steps=3000"), []

    def spoil(results):
        kept.append((results, results.steps.copy()))
        np.nan_to_num(results.returns, copy=False)
        results.seeds[:], results.ends[:] = 0, 2
        results.config.encoder.edges["x0"] = (1.0,)

    spoiled, plain = ttnn.train(*keys, out="a", callback=spoil), ttnn.train(*keys, out="b")
    assert spoiled.summary["checksums"] == plain.summary["checksums"] and spoiled.config == plain.config
    assert len(kept) > 2 and all((results.steps == then).all() for results, then in kept)


def test_a_callback_loads_the_agent_that_its_results_belong_to(warned):
    pairs = []

    def note(results):
        pairs.append((results.steps_total, ttnn.load_agent(results.folder, seed=1).vote.steps.item()))
        return len(pairs) == 3

    ttnn.train("experiment=general", "seeds=1", "total_steps=30000", env=Quiz, out="run", callback=note)
    assert len(pairs) == 3 and all(x == y for x, y in pairs) and not warned("has played only")
    ttnn.load_agent("run")
    assert warned("has played only") == 1
