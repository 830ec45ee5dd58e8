"""`ttnn inspect`, and the counts of spikes and synaptic operations."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from own_kernels import Bandit, Hill, Leaky, imported
from support import arrays

import ttnn
from ttnn.inspection import activity
from ttnn.nn.neurons import NO_SPIKE as X

KEYS = (
    "seeds=3",
    "episodes.warmup=20",
    "episodes.test=2",
    "env.max_steps=400",
    "env.reward_every=50",
    "report=false",
)


class Figure12(ttnn.TLearningKernel):
    """The first two volleys of the paper's Figure 12, in turn."""

    def __init__(self):
        self.volleys, self.turn = np.array([[X, 0, X, 0, 0, X], [0, X, X, 0, 0, X]]), 0

    def encode(self, observation):
        for line in range(6):
            self.volley[line] = self.volleys[self.turn % 2, line]
        self.turn += 1


@pytest.mark.slow
def test_the_counts_of_figure_12_by_hand():
    keys = (
        "experiment=sv1 encoder.edges.angle=[-1,0,1] clustering.neurons=4 clustering.threshold=3 "
        "clustering.capture=1"
    )
    keys += " clustering.backoff=1 clustering.search=0 seeds=1 episodes.warmup=0 episodes.test=1 report=false"
    ttnn.train(*keys.split(), "env.max_steps=2", agent=Figure12, out="two")
    found = ttnn.inspect_seed("two", agent=Figure12)
    assert found["cluster"].tolist() == [0, 1]
    # Three spikes meet four weights of 5. Then neuron 0 has a 4 on line 0, which responds a unit later.
    assert found["potentials"][:, :2].tolist() == [[[3] * 4, [6] * 4], [[2, 3, 3, 3], [5, 6, 6, 6]]]
    assert found["cluster_weights"][-1].T.tolist() == [
        [4, 6, 4, 6, 6, 4],
        [6, 4, 4, 6, 6, 4],
        [5] * 6,
        [5] * 6,
    ]
    counts = {name[9:]: x.item() for name, x in found.items() if name.startswith("activity_")}
    by_hand = {
        "input_spikes": 3,
        "neuron_spikes": 2,
        "effective_synaptic_operations": 3 * 4 + 2,
        "dense_synaptic_operations": 6 * 4 + 4 * 2,
        "activation_sparsity": 1 - 2 / 6,
        "connection_sparsity": 0,
        "weight_writes": 6,
        "cluster_weight_bits": 3,
    }
    assert {name: counts[name] for name in by_hand} == pytest.approx(
        by_hand
    ) and "energy_joules" not in counts


@pytest.mark.slow
def test_the_counts_equal_neurobenchs_on_an_equivalent_network():
    benchmarks = pytest.importorskip("neurobench.benchmarks")
    from neurobench.metrics import static, workload
    from neurobench.models import TorchModel

    class Winner(torch.nn.Module):
        def __init__(self, chosen, count):
            super().__init__()
            self.outputs = torch.tensor(chosen[:, None] == np.arange(count)).float()

        def forward(self, _):
            return self.outputs

    agent = ttnn.train(*KEYS, "seeds=1", "clustering.capture=1", "clustering.backoff=1", out="run").agent
    ours = ttnn.evaluate("run", "episodes=1", "record=1", out="frozen").summary["activity"]
    trace, layers = arrays("frozen", "trajectory.npz"), []
    for column, chosen in ((agent.clustering, trace["cluster"]), (agent.reinforcement, trace["action"])):
        layers += [
            torch.nn.Linear(*column.weights[0].shape, bias=False),
            Winner(chosen, column.weights.shape[2]),
        ]
        layers[-2].weight.data = (column.weights[0].T / 256).ceil()
    model = TorchModel(torch.nn.Sequential(*layers))
    model.add_activation_module(Winner)
    volleys = torch.tensor(trace["volley"] != X).float()
    data = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(volleys, volleys), len(volleys))
    metrics = [[static.ConnectionSparsity], [workload.ActivationSparsity, workload.SynapticOperations]]
    theirs = benchmarks.Benchmark(model, data, [], [], metrics).run(quiet=True)
    assert 0.05 < ours["connection_sparsity"] == pytest.approx(theirs["ConnectionSparsity"], abs=1e-4)
    assert ours["activation_sparsity"] == pytest.approx(theirs["ActivationSparsity"])
    operations = theirs["SynapticOperations"]
    assert ours["effective_synaptic_operations"] == pytest.approx(operations["Effective_ACs"])
    assert ours["dense_synaptic_operations"] == operations["Dense"]
    assert ours["footprint_bytes"] == static.Footprint()(TorchModel(agent))


def test_the_probe_adds_up_to_the_run(cli):
    results = ttnn.train(*KEYS, out="run")
    printed = cli(
        "inspect", "run=run", "seed=2", "episodes=[3,22]", "energy.weight_write=0.5", "out=page"
    ).out
    found = arrays("page", "probe.npz")
    assert "matches the run" in printed and np.array_equal(found["steps"], results.steps[1])
    assert set(found["episode"]) == {3, 22} and np.array_equal(
        found["action_weights"][-1] * 256, results.agent.reinforcement.weights[1]
    )
    assert np.array_equal(
        found["event_change"].sum(0), found["action_weights"][-1] - found["action_weights"][0]
    )
    assert found["event_reward"].sum() == results.returns[1].sum() and set(found["event_reward"]) == {-1, 1}
    assert (
        found["activity_energy_joules"]
        == 0.5 * found["weight_writes"][-1].sum() / found["activity_counted_steps"]
    )
    for potentials, winner in zip(found["potentials"], found["cluster"], strict=True):
        assert potentials[(potentials >= 12).any(1)][0].argmax() == winner


@pytest.mark.parametrize(
    ("keys", "own"),
    [
        (KEYS, {"agent": Leaky}),
        (("experiment=sv2_explore", *KEYS, "episodes.warmup=130", "env.max_steps=60"), {}),
        (("seeds=2", "total_steps=500", "report=false"), {"agent": Bandit, "env": Hill}),
        pytest.param(
            ("experiment=general", "seeds=2", "total_steps=900"), {"env": "Taxi-v4"}, marks=pytest.mark.slow
        ),
        pytest.param(
            ("experiment=control", "seeds=2", "total_steps=900", "agent.neurons=64"),
            {},
            marks=pytest.mark.slow,
        ),
        pytest.param(("agent=qlearning", *KEYS), {}, marks=pytest.mark.slow),
        pytest.param(("experiment=cartpole_v1", *KEYS), {}, marks=pytest.mark.slow),
    ],
    ids=["own rule", "explorer", "own agent", "voting", "control", "Q-learning", "critic"],
)
def test_it_replays_any_agent(keys, own):
    results = ttnn.train(*keys, out="run", **own)
    found = ttnn.inspect_seed("run", "seed=2", **{key: x for key, x in own.items() if not isinstance(x, str)})
    assert np.array_equal(found["returns"], results.returns[1, : len(found["returns"])])
    assert found["reward"][found["episode"] == 1].sum() == pytest.approx(results.returns[1, 0])
    assert Path("run/inspection-2/report.html").exists()


@pytest.mark.slow
def test_a_replay_that_differs_and_bad_keys_are_refused(refused):
    source = (
        "import ttnn\nclass Mine(ttnn.TLearningKernel):\n    def fade(self, rate, age, window):\n        "
        "return rate * {}"
    )
    ttnn.train(*KEYS, agent=imported(source.format(1), "faded").Mine, out="run")
    with pytest.raises(ttnn.TTNNError, match="differs from the run in episode"):
        ttnn.inspect_seed("run", agent=imported(source.format(0), "faded").Mine)
    assert not Path("run/inspection-1").exists()
    ttnn.train(*KEYS, out="plain")
    for key, words in (
        ("seed=4", "1 to 3"),
        ("episodes=[0]", "1 to 22"),
        ("energy.spikes=1", "spike"),
        ("seeds=2", "not a key"),
    ):
        assert words in refused("inspect", "run=plain", key)


def test_counting_changes_no_result_and_energy_needs_the_users_costs():
    agent, env = ttnn.train(*KEYS, out="run").agent, ttnn.CartPole(3, ttnn.CartPoleParams(max_steps=400))
    results = ttnn.evaluate(
        "run", "episodes=3", "energy.spike=1e-12", "energy.synaptic_operation=2e-12", out="frozen"
    )
    env.episode.fill_(2**40)
    assert np.array_equal(ttnn.make_engine(agent, env).advance(3).steps, results.steps)
    counts = json.loads(Path("frozen/summary.json").read_text())["activity"]
    spikes, operations = (
        counts["input_spikes"] + counts["neuron_spikes"],
        counts["effective_synaptic_operations"],
    )
    assert counts["energy_joules"] == pytest.approx(1e-12 * spikes + 2e-12 * operations)
    assert ttnn.load_results("frozen").summary["activity"] == counts


@pytest.mark.slow
def test_an_evaluation_of_the_voting_agent_counts_its_rows(solved):
    results = ttnn.evaluate(solved, "episodes=1", out="frozen")
    counts, columns = results.summary["activity"], ttnn.load_agent(solved).layer.wiring.wired
    assert results.steps.min() > 200  # so it has played with its learned rows
    assert columns.min() <= counts["neuron_spikes"] <= columns.max()
    assert 2 < counts["effective_synaptic_operations"] / counts["neuron_spikes"] <= 3


def test_a_weight_needs_the_bits_of_its_largest_step():
    assert [
        activity.bits_for(np.array(x)) for x in ([0, 256, 2048], [1280, 1664, 2048], [0, 7 * 256, 256], [0])
    ] == [4, 5, 3, 0]


@pytest.mark.slow
def test_the_counts_hold_a_kernels_own_layer():
    named = "agent._target_=two_layers.TwoLayers"
    ttnn.train("seeds=1", "episodes.warmup=1", "episodes.test=1", named, "report=false", out="run")
    found = ttnn.inspect_seed("run", named)
    # The paper's columns have 13 × 18 + 18 × 2 weights, and the first layer 2 columns of 8 × 4.
    assert found["activity_dense_synaptic_operations"] == 270 + 64


def test_an_energy_is_left_out_if_the_writes_that_it_needs_were_not_counted(warned):
    ttnn.train(
        "experiment=general", "env=cartpole_v1", "seeds=1", "total_steps=600", "report=false", out="run"
    )
    assert "activity_energy_joules" not in ttnn.inspect_seed("run", "energy.weight_write=1e-9")
    assert warned("The energy is left out") == 1
