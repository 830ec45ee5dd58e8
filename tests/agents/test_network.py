"""Layers of columns, the spiking network, and `watch`."""

import copy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from exporting import STRICT, needs_c, passes
from homeostasis import Homeostasis
from hypothesis import given, settings
from hypothesis import strategies as st
from support import arrays, assert_same, assert_same_run, curve, played

import ttnn
from ttnn import kernel

rates = st.sampled_from([1 / 16, 1, 0, 8])
column_params = st.builds(
    ttnn.ClusteringParams,
    neurons=st.just(5),
    threshold=st.integers(1, 14),
    capture=rates,
    backoff=rates,
    search=st.sampled_from([0, 1 / 8]),
    initial_weight=st.sampled_from([5, 7, 2.5]),
    ramp=st.sampled_from(["offset", "plain", "step"]),
    time_units=st.integers(1, 6),
    first_rate=st.sampled_from([0, 8, 0.5]),
    stdp_every=st.sampled_from([1, 3]),
)
fields_of = st.tuples(*(st.lists(st.integers(0, 9), min_size=x, max_size=6) for x in (6, 1, 1)))


@settings(max_examples=40)
@given(column_params, fields_of, st.integers(0, 99))
def test_a_layer_equals_a_column_for_each_field(params, fields, seed):
    volleys = torch.tensor(np.random.default_rng(seed).choice([0, 0, 1, 2, 7, ttnn.NO_SPIKE], (2, 30, 10)))
    layer, columns = (
        ttnn.ClusteringLayer(2, fields, params),
        [ttnn.ClusteringColumn(2, len(x), params) for x in fields],
    )
    active = torch.tensor([True, seed % 4 > 0])
    expected = torch.stack(
        [
            torch.stack([x(volley[:, lines], active) for x, lines in zip(columns, fields, strict=True)], 1)
            for volley in volleys.unbind(1)
        ],
        1,
    )
    assert torch.equal(
        torch.cat([layer(volleys[:, :-1], active), layer(volleys[:, -1], active)[:, None]], 1), expected
    )
    inferred, output = layer.infer(volleys[:, 0]), copy.deepcopy(layer).spike(volleys[:, 0])
    layer.eval()(volleys)
    for place, (column, lines) in enumerate(zip(columns, fields, strict=True)):
        assert torch.equal(layer.weights[:, place, : len(lines)], column.weights)
        assert torch.equal(inferred[:, place], column.infer(volleys[:, 0, lines])[0])
        assert torch.equal(output[:, 5 * place : 5 * place + 5], column.spike(volleys[:, 0, lines]))


def test_recruiting_by_hand():
    params = ttnn.ClusteringParams(
        neurons=3,
        threshold=8,
        ramp="step",
        initial_weight=7,
        first_rate=8,
        capture=1,
        backoff=1,
        stdp_every=2,
    )
    column, silent = ttnn.ClusteringColumn(1, 10, params), ttnn.NO_SPIKE
    first, near, far = ([[0 if line in range(x, x + 8) else silent for line in range(10)]] for x in range(3))
    # Seven of eight spikes give 56, as a fresh neuron has, and the lower index wins. Six give 48.
    assert [int(column(torch.tensor(x))) for x in (first, near, far, near)] == [0, 0, 1, 0]
    assert (column.weights[0, :, 0] // 256).tolist() == [7, *[8] * 7, 1, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ttnn.ClusteringLayer(1, [[0], []]), "fields"),
        (lambda: ttnn.ClusteringLayer(1, range(4)), "fields"),
        (lambda: ttnn.ClusteringLayer(1, [[-1]]), "fields"),
        (lambda: ttnn.ClusteringLayer(1, [[4]])(np.zeros((1, 4), int)), "5 or more lines"),
        (lambda: ttnn.ClusteringLayer(1, [[0]])(np.zeros((1, 4))), "integer spike times"),
    ],
)
def test_a_layer_refuses_bad_input(make, message):
    with pytest.raises(ttnn.TTNNError, match=message):
        make()


SMALL = {"columns": 3, "calibration_steps": 12}
ENGINES = ["cpu", "torch", pytest.param("cuda", marks=[pytest.mark.slow, pytest.mark.needs("c++")])]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "changes", [{}, pytest.param({"ramp": "offset", "search": 0.25, "stdp_every": 1}, marks=pytest.mark.slow)]
)
def test_the_network_has_the_bits_of_plain_python(engine, changes, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1")
    agent = ttnn.NetworkAgent(2, 4, voting=SMALL, clustering={"neurons": 8, "stdp_every": 2} | changes)
    system = agent, ttnn.CartPole(2, ttnn.CartPoleParams.v1())
    found = played(system, engine)
    assert_same(found, played(system, "python"))
    assert len(found["layer.columns.weights"].unique()) > 3


@pytest.mark.slow
def test_the_networks_first_column_equals_the_torch_column():
    agent, env = (
        ttnn.NetworkAgent(1, 4, voting=SMALL, clustering={"neurons": 8, "stdp_every": 2}),
        ttnn.CartPole(1, ttnn.CartPoleParams.v1()),
    )
    column, observation, times = (
        ttnn.ClusteringColumn(1, agent.layer.columns.weights.shape[2], agent.clustering_params),
        env.reset(),
        set(),
    )
    for _ in range(150):
        if not agent.is_calibrating:
            volley = agent.input_volley(observation)
            assert column(volley) == agent.cluster_winners(observation)[0, 0]
            times.add(tuple(volley[volley != ttnn.NO_SPIKE].sort()[0].tolist()))
        agent.learn(*(step := env.step(agent.act(observation))))
        observation = env.reset(step.done)
    assert times == {(0,) * 8 + (1,) * 4} and torch.equal(
        column.weights[0, :30], agent.layer.columns.weights[0, 0, :30]
    )


@pytest.mark.slow
def test_the_network_learns_cartpole_and_a_table():
    results = ttnn.train(
        "experiment=network", "env=cartpole_v1", "seeds=3", "first_seed=501", "episodes.warmup=150", out="a"
    )
    assert np.median(results.scores) > 475
    lake = ttnn.train(
        "experiment=network",
        "seeds=2",
        "total_steps=5000",
        "threads=1",
        env=lambda: gymnasium.make("FrozenLake-v1", is_slippery=False),
        out="b",
    )
    assert lake.scores.min() > 0.8


TINY = (
    "experiment=network",
    "env=cartpole_v1",
    "seeds=2",
    "agent.columns=3",
    "clustering.neurons=8",
    "agent.calibration_steps=12",
    "episodes.warmup=6",
)


@pytest.mark.slow
def test_the_network_resumes_is_saved_and_shows_its_spikes():
    ttnn.train(*TINY, "episodes.test=4", out="whole")
    ttnn.train(*TINY, "episodes.test=1", out="part")
    results = ttnn.train("resume=part", "episodes.test=4")
    assert_same_run("part", "whole")
    results.agent.save("agent.safetensors")
    assert_same(ttnn.load_agent("agent.safetensors").state_dict(), results.agent.state_dict())
    assert (
        ttnn.train(*TINY, "init=whole", "episodes.test=1", out="next").agent.layer.columns.weights.min() == 0
    )
    found = ttnn.inspect_seed("whole", "episodes=[10]")
    assert (
        found["layer_spiking_winners"].shape[0] == found["steps"][-1]
        and (found["layer_spiking_times"][:, :3] == 0).all()
    )
    activity = ttnn.evaluate("whole", "episodes=1").activity
    assert (
        activity["input_spikes"] == pytest.approx(12 * activity["neuron_spikes"])
        and 3 <= activity["neuron_spikes"] < 3.5
    )


class Leaky(kernel.Layer):
    def response(self, weight, elapsed):
        return max(weight - 2 * elapsed - 2, 0)


class LeakyAgent(ttnn.TLearningKernel):
    response = Leaky.response


class Same(ttnn.TLearningKernel):
    pass


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        TINY,
        ("experiment=cartpole_v1", "seeds=2", "episodes.warmup=6", "clustering.threshold=20"),
        ("agent=qlearning", "seeds=2", "episodes.warmup=3", "env.max_steps=300"),
    ],
)
def test_a_changed_neuron_runs_in_the_network_and_under_the_critic(keys):
    runs = [
        ttnn.train(*keys, "episodes.test=2", agent=kind, out=str(place))
        for place, kind in enumerate((None, Same, Leaky, LeakyAgent))
    ]
    plain, same, layer, agent = (run.agent.state_dict() for run in runs)
    assert_same({name: same[name] for name in plain}, plain)
    assert_same(layer, agent)
    assert any(not torch.equal(layer[name], plain[name]) for name in plain if name.endswith("weights"))


class Noisy(ttnn.TLearningKernel):
    def response(self, weight, elapsed):
        return weight - (self.random() < 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [TINY, ("experiment=cartpole_v1", "seeds=2", "episodes.warmup=3")])
def test_a_neuron_that_draws_has_the_same_bits_on_every_engine(keys):
    for engine in ("cpu", "torch", "python"):
        ttnn.train(*keys, "episodes.test=1", "report=false", f"engine={engine}", agent=Noisy, out=engine)
        assert_same_run(engine, "cpu")


def test_a_rule_that_the_network_would_not_call_is_refused():
    with pytest.raises(ttnn.TTNNError, match="replaces fade"):
        ttnn.train(*TINY, agent=type("Fading", (Same,), {"fade": Leaky.response}))


@needs_c
@pytest.mark.slow
@pytest.mark.parametrize("kind", [None, Homeostasis])
def test_the_networks_c_replays_its_vectors(kind, tmp_path):
    ttnn.train(*TINY, "episodes.test=1", agent=kind, out="run")
    passes(ttnn.export_agent("run", "steps=500", agent=kind, out=tmp_path / "c"), "test", STRICT)


class Counting(ttnn.KernelAgent):
    def __init__(self, variables, actions):
        self.steps, self.pair, self.volley = 0, np.array([0.0, 4.0]), np.array([0, 1, ttnn.NO_SPIKE])
        self.layers = [
            kernel.Layer([[0, 1], [2]], {"neurons": 2, "threshold": 4, "capture": 0, "backoff": 0})
        ]

    def act(self, observation):
        self.layers[0].step(self.volley)
        return self.random_below(2)

    def learn(self, observation, reward, terminated, truncated):
        self.steps += 1
        self.pair[0] += 2


class Watching(Counting):
    watch = ("steps", "pair")


@pytest.mark.slow
def test_watched_attributes_become_curves_and_arrays_and_change_no_bit():
    keys = ("experiment=general", "env=cartpole_v1", "seeds=3", "episodes.warmup=3")
    plain = ttnn.train(*keys, "episodes.test=4", agent=Counting, out="plain")
    ttnn.train(*keys, "episodes.test=1", agent=Watching, out="run")
    results = ttnn.train("resume=run", "episodes.test=4", agent=Watching)
    assert_same(results.agent.state_dict(), plain.agent.state_dict())
    steps = plain.steps.cumsum(1)
    assert np.array_equal(arrays("run")["watch_steps"], steps) and np.array_equal(
        results.watched["pair"], steps + 2
    )
    assert curve("run", "watch/steps") == [
        (x + 1, pytest.approx(mean)) for x, mean in enumerate(steps.mean(0))
    ]
    found = ttnn.inspect_seed("run", "episodes=[2]", agent=Watching)
    assert found["watch_steps"].tolist() == list(range(steps[0, 0] + 1, steps[0, 1] + 1))
    assert found["watch_pair"].shape == (plain.steps[0, 1], 2)
    # Weights of 5 on spikes at 0 and at 1 give 1, 3 and 5, so the first column fires at 2.
    assert found["layer_layers.0_times"][0].tolist() == [2, ttnn.NO_SPIKE]
    counts = [
        found[f"activity_{x}"] for x in ("input_spikes", "neuron_spikes", "effective_synaptic_operations")
    ]
    assert (
        counts == [2, 1, 4]
        and "Spikes of the layer layers.0" in Path("run/inspection-1/report.html").read_text()
    )
    with pytest.raises(ttnn.TTNNError, match=r"watches step, .* did you mean steps"):
        ttnn.train(*keys, agent=type("Misspelt", (Counting,), {"watch": ("step",)}))
