import pytest
import torch
from support import assert_same, finished

import ttnn
from ttnn.agents.explorers import Rerandomise, RerandomiseParams, Restart, RestartParams, TrialParams, Trials
from ttnn.runs.frozen import frozen_copy


@pytest.mark.slow
def test_trials_find_the_2sv_optimum():
    run = finished("experiment=sv2_explore seeds=32 first_seed=300001")
    scores = frozen_copy(run).finish().scores.mean(1)
    assert (scores >= 8700).mean() > 0.6 and scores.mean() > 8000


@pytest.mark.slow
@pytest.mark.parametrize("explorer", ["restart", "rerandomise", "trials"])
def test_exploration_depends_on_neither_batch_nor_engine(explorer):
    def play(keys, row):
        common = "episodes.warmup=24 episodes.test=2 env.max_steps=40 exploration.least_tries=1"
        rules = "exploration.every=7 exploration.start=3 exploration.window=3"
        run = finished(f"{keys} {common} exploration={explorer} {rules}")
        return {
            name: tensor[row] for name, tensor in (run.modules.state_dict() | run.episodes._asdict()).items()
        }

    assert_same(play("first_seed=5 seeds=1 engine=torch", 0), play("seeds=9 engine=cpu", 4))


def agent_with_four_rows(seeds):
    clustering = ttnn.ClusteringParams(neurons=4, threshold=2)
    return ttnn.TLearningAgent(seeds, ttnn.Encoder([ttnn.Intervals([0])]), clustering=clustering)


def test_only_a_seed_that_misses_the_target_in_the_window_restarts():
    agent = agent_with_four_rows(2)
    explorer = Restart(agent, RestartParams(every=4, window=2, target=10))
    explorer.finish(agent, 0, True, torch.tensor([[0, 0, 9], [99, 99, 9]]))
    explorer.finish(agent, 3, True, torch.tensor([[11], [10]]))
    explorer.begin(agent, 4, True)
    assert (agent.reinforcement.weights != 5 * 256).flatten(1).any(1).tolist() == [False, True]


@pytest.mark.parametrize(("episode", "warming_up", "share"), [(4, True, 0.25), (5, True, 0), (4, False, 0)])
def test_rerandomising_draws_its_share_when_due(episode, warming_up, share):
    agent = agent_with_four_rows(1000)
    Rerandomise(agent, RerandomiseParams(every=4, share=0.25)).begin(agent, episode, warming_up)
    assert (agent.reinforcement.weights != 5 * 256).double().mean() == pytest.approx(share, rel=0.1)


def test_trials_cross_a_valley_that_needs_two_flips_at_once():
    agent = agent_with_four_rows(20)
    agent.reinforcement.weights[..., 0] = 2048
    explorer, landscape = (
        Trials(agent, TrialParams(start=0, pair_optimism=2)),
        {"0000": 70, "0110": 80, "1110": 100},
    )

    def policies():
        return ["".join(map(str, row)) for row in agent.reinforcement.weights.argmax(2).tolist()]

    for episode in range(150):
        explorer.begin(agent, episode, True)
        agent.reinforcement.used.fill_(True)
        explorer.finish(
            agent, episode, True, torch.tensor([[landscape.get(policy, 5)] for policy in policies()])
        )
        assert set(policies()) <= set(landscape)  # a bad trial never outlives its episode
    assert policies() == ["1110"] * 20
