"""The files in examples/: the same bits everywhere, and some against values worked out elsewhere."""

import gzip
import math
import sys

import gymnasium
import numpy as np
import pytest
import torch
from exporting import STRICT, needs_c, passes
from support import ROOT, assert_same, finished, played

import ttnn
from ttnn.config.presets import compose
from ttnn.runs.run import Run

AGENTS = (
    "exponential_fade.ExponentialFade",
    "responses.StepResponse",
    "responses.LeakyResponse",
    "stochastic_stdp.StochasticSTDP",
    "homeostasis.Homeostasis",
    "prediction_error.PredictionError",
    "two_layers.TwoLayers",
    "graded_times.GradedTimes",
    "faulty_hardware.StuckSynapses",
    "faulty_hardware.SpikeJitter",
)
KEYS = {name: f"experiment=sv2 env.max_steps=60 agent._target_={name}" for name in AGENTS} | {
    "dendrites": "experiment=general env=cartpole_v1 env.max_steps=6 agent._target_=dendrites.Dendrites",
    "second_layer": (
        "experiment=network env=cartpole_v1 env.max_steps=6 agent._target_=second_layer.SecondLayer "
        "agent.columns=5 agent.count=2 clustering.neurons=4 agent.calibration_steps=4"
    ),
    "rough_cartpole": "experiment=sv2 env.max_steps=60 env.id=rough_cartpole:RoughCartPole",
    "pendulum": "experiment=general env.id=pendulum:Pendulum env.max_steps=30 agent.calibration_steps=40",
    "plants": (
        "experiment=control env.id=plants:Point env.max_steps=30 agent.calibration_steps=9 agent.columns=4"
    ),
}


def system(keys):
    run = Run(compose("seeds=2", *keys.split()))
    return run.agent, run.env


def test_each_file_is_listed_here():
    assert {name.partition(".")[0] for name in KEYS} | {"digits"} == {
        x.stem for x in (ROOT / "examples").glob("*.py")
    }


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        *((name, "cpu") for name in AGENTS[:2]),
        *(pytest.param(name, "cpu", marks=pytest.mark.slow) for name in list(KEYS)[2:]),
        *(
            pytest.param(x, "cuda", marks=[pytest.mark.slow, pytest.mark.needs("c++")])
            for x in list(KEYS)[::3]
        ),
    ],
)
def test_an_example_has_the_bits_of_plain_python(name, engine, monkeypatch):
    monkeypatch.setenv("TTNN_CUDA_ON_HOST", "1" if engine == "cuda" else "0")
    both = system(KEYS[name])
    assert_same(played(both, engine), played(both, "python"))


@needs_c
@pytest.mark.parametrize(
    "name", [AGENTS[0], *(pytest.param(x, marks=pytest.mark.slow) for x in AGENTS[3::2])]
)
def test_an_example_agents_c_replays_its_vectors(name, cli, tmp_path):
    ttnn.train(*KEYS[name].split(), "seeds=2", "episodes.warmup=5", "episodes.test=1", out="run")
    cli("export", "run=run", "out=c", f"agent._target_={name}", "steps=400")
    passes(tmp_path / "c", "test", STRICT)


def test_the_exponential_fade_by_hand():
    agent, _ = system(KEYS[AGENTS[0]] + " reinforcement.punishment.window=4 agent.steepness=2")
    column, rule = agent.reinforcement, agent.reinforcement.params.punishment
    column.weights.fill_(1024)
    column.age[:, :5], column.taken[:, :5] = torch.arange(5), 0
    agent.learn(torch.zeros(2, 4), -1.0, False, False)
    fades = [1, 0.606531, 0.367879, 0.223130, 0]  # exp(-age / 2) within the window
    assert column.weights[0, :5].tolist() == [
        [1024 - int(256 * rule.depression * fade), 1024 + int(256 * rule.potentiation * fade)]
        for fade in fades
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "leak"), [("StepResponse", 0), ("LeakyResponse", 1)])
def test_the_other_responses_equal_a_torch_version(name, leak):
    agent, _ = system(KEYS[f"responses.{name}"] + " encoder.times.angle=2 clustering.threshold=26")
    generator, fired = torch.Generator().manual_seed(0), set()
    for _ in range(40):
        agent.clustering.weights.random_(0, 8 * 256 + 1, generator=generator)
        inputs = 4 * torch.randn(2, 4, generator=generator, dtype=torch.float64)
        weights = (agent.clustering.weights / 256).ceil()  # [seeds, lines, neurons]
        elapsed = torch.arange(agent.clustering.params.time_units)[:, None, None] - agent.encoder(inputs)
        shares = (weights - leak * elapsed[..., None]).clamp(min=0) * (elapsed >= 0)[..., None]
        for seed, potentials in enumerate(shares.sum(2).transpose(0, 1)):
            reached = [row for row in potentials if row.max() >= 26]
            expected = int(reached[0].argmax()) if reached else ttnn.NO_WINNER
            assert agent.cluster_winners(inputs)[seed] == expected
            fired.add(expected)
    assert len(fired) > 8


def test_the_pendulum_equals_gymnasiums():
    from pendulum import Pendulum

    ours, theirs = ttnn.as_gymnasium(Pendulum), gymnasium.make("Pendulum-v1").unwrapped
    (cosine, sine, spin), _ = ours.reset(seed=3)
    theirs.reset(seed=0)
    theirs.state = np.array([math.atan2(sine, cosine), spin])
    for torque in np.linspace(-2, 2, 40):
        found, expected = ours.step([torque]), theirs.step(np.array([torque]))
        assert np.allclose([*found[0], found[1]], [*expected[0], expected[1]], atol=1e-5)


@pytest.mark.slow
def test_stochastic_stdp_keeps_whole_weights_of_three_bits_and_stuck_synapses_stay_at_zero():
    short = " seeds=2 episodes.warmup=20 episodes.test=1"
    weights = finished(KEYS["stochastic_stdp.StochasticSTDP"] + short).agent.clustering.weights
    assert {0, 7 * 256} <= set(weights.unique().tolist()) <= set(range(0, 8 * 256, 256))
    agent = finished(KEYS["faulty_hardware.StuckSynapses"] + short + " agent.share=0.3").agent
    stuck = agent.state_dict()["own.is_stuck"]
    assert 0.2 < stuck.float().mean() < 0.4 and not torch.equal(*stuck)
    assert not agent.clustering.weights[stuck].any()


def write_idx(folder, count=300, packs=bytes, suffix=""):
    """A bright bar's row tells the class."""
    folder.mkdir()
    for part in ("train", "t10k"):
        labels = np.random.default_rng(len(part)).integers(3, size=count, dtype=np.uint8)
        images = np.zeros((count, 8, 9), np.uint8)
        images[np.arange(count), 2 * labels] = 255
        for kind, array in (("images-idx3", images), ("labels-idx1", labels)):
            header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
            (folder / f"{part}-{kind}-ubyte{suffix}").write_bytes(packs(header + array.tobytes()))


def test_the_digits_example_learns_idx_files_and_names_a_damaged_one(tmp_path, capsys, monkeypatch):
    import digits

    write_idx(tmp_path / "plain")
    write_idx(tmp_path / "packed", packs=gzip.compress, suffix=".gz")
    write_idx(tmp_path / "cut", packs=lambda data: data[:-5])
    printed = []
    for name in ("plain", "packed"):
        monkeypatch.setattr(sys, "argv", ["digits", name])
        digits.main()
        printed.append(capsys.readouterr().out.splitlines()[-1])
    assert printed[0] == printed[1] and float(printed[0].rstrip("%")) > 98
    monkeypatch.setattr(sys, "argv", ["digits", "cut"])
    with pytest.raises(SystemExit, match="train-images-idx3-ubyte is no complete IDX file"):
        digits.main()
    assert len((ROOT / "examples/digits.py").read_text().splitlines()) < 100
