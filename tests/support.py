"""Random configurations, and comparisons, for several test files."""

import copy
import hashlib
import itertools
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import torch
from hypothesis import strategies as st
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ttnn
from ttnn.config.presets import compose
from ttnn.config.section import Custom
from ttnn.envs.acrobot import Acrobot
from ttnn.envs.mountaincar import MountainCar
from ttnn.runs.checkpoint import Checkpoint
from ttnn.runs.results import Results
from ttnn.runs.run import Run

ROOT = Path(__file__).parents[1]
SMALL = ("seeds=6", "episodes.warmup=8", "episodes.test=4", "env.max_steps=600")
TINY_VOTING = (
    "experiment=general",
    "env=cartpole_v1",
    "seeds=2",
    "agent.neurons=8",
    "agent.columns=4",
    "total_steps=700",
)
SHORT_VOTING = (
    "experiment=general",
    "seeds=2",
    "episodes.warmup=3",
    "episodes.test=2",
    "agent.calibration_steps=20",
)
AGENTS = ("tlearning", "handset", "qlearning", "critic")
ALL_AGENTS = (*AGENTS, "voting")
TASKS = {"cartpole": (0.3, 1.0, 3.0, 20.0), "acrobot": (1.0, 0.3, 1.0, 0.5), "mountaincar": (0.7, 0.01)}
"""With the span in which the edges of each of their first variables fall."""
PAIRS = list(zip(ALL_AGENTS, itertools.cycle(("acrobot", "mountaincar"))))
"""Each agent on one task besides the cart-pole."""
rates = st.sampled_from([1 / 16, 0.5, 1.5, 1 / 128, 0, 5])


@st.composite
def encoders(draw, most_edges, spans, may_delay=True):
    columns = draw(st.permutations(range(len(spans))))[: draw(st.integers(1, 3))]
    places = st.sets(st.integers(-8, 8), min_size=1, max_size=most_edges)
    edges = {column: [place * spans[column] / 8 for place in sorted(draw(places))] for column in columns}
    variables = {column: ttnn.Intervals(values) for column, values in edges.items()}
    times = [draw(st.sampled_from([0, 1, 2])) for _ in columns] if may_delay and draw(st.booleans()) else None
    return ttnn.Encoder(variables, draw(st.integers(1, 3)), times)


@st.composite
def worlds(draw, longest):
    base = draw(st.sampled_from([ttnn.CartPoleParams.si(), ttnn.CartPoleParams(), ttnn.CartPoleParams.v1()]))
    changes = {
        "integrator": draw(st.sampled_from(["semi_implicit", "explicit"])),
        "max_steps": longest - draw(st.integers(0, longest // 2)),
        "reward_every": draw(st.sampled_from([5, 1, 3, 11, 200])),
        "reward": draw(st.sampled_from([1, 0.3, -0.5, 0])),
        "track_failure_reward": draw(st.sampled_from([-1, 0, -2.7])),
        "track_limit": draw(st.sampled_from([0.1, 2.4, 0.5, 1000])),
        "angle_limit": draw(st.sampled_from([12, 4, 80])),
        "count_failing_step": draw(st.booleans()),
    }
    return base.updated(changes)


@st.composite
def voting_params(draw, kinds=("general", "some parts", "basic", "device")):
    rule = {
        "horizon": draw(st.sampled_from([230, 1, 10_000])),
        "trace": draw(st.sampled_from([10, 1, 1000])),
        "value_rate": draw(st.sampled_from([0.4, 0, 1])),
        "action_rate": draw(st.sampled_from([0.2, 1])),
        "rates_halve_at": draw(st.sampled_from([300, 1])),
        "exploration": draw(st.sampled_from([0.05, 0, 0.6])),
        "exploration_halves_at": draw(st.sampled_from([30, 2])),
        "least_episode": draw(st.sampled_from([1, 16])),
    }
    kind = draw(st.sampled_from(kinds))
    switches = {
        name: draw(st.booleans())
        for name in ttnn.VotingParams().switches()
        if kind == "some parts" and name != "integers"
    }
    make = {"basic": ttnn.VotingParams.basic, "device": ttnn.VotingParams.device}.get(kind, ttnn.VotingParams)
    return make(
        **switches,
        columns=draw(st.sampled_from([32, 1, 5, 19])),
        neurons=draw(st.sampled_from([20, 1, 3, 256])),
        width=draw(st.sampled_from([1, 0.1, 4])),
        calibration_steps=draw(st.integers(2, 30)),
        rule=rule,
        table_rule=rule,
    )


@st.composite
def systems(
    draw, kind, longest=60, most_edges=6, actions=2, batches=(7, 1, 30), for_verilog=False, task="cartpole"
):
    """An agent of this kind and its task. Actions from 2 up push a cart-pole ever harder."""
    first = draw(st.sampled_from([1, 0, 2**40]))
    seeds, encoder = (
        range(first, first + draw(st.sampled_from(batches))),
        draw(encoders(most_edges, TASKS[task], may_delay=not for_verilog)),
    )
    if task == "cartpole":
        env = ttnn.CartPole(seeds, draw(worlds(longest)))
        env.actions = actions
    else:
        env = (Acrobot if task == "acrobot" else MountainCar)(
            seeds, {"max_steps": longest - draw(st.integers(0, 9))}
        )
    actions = env.actions
    if kind == "voting":
        return ttnn.VotingAgent(seeds, len(env.variables), actions, voting=draw(voting_params())), env
    rules = st.builds(ttnn.ThreeFactorParams, potentiation=rates, depression=rates, window=st.integers(1, 40))
    reinforcement = ttnn.ReinforcementParams(
        threshold=draw(st.integers(1, 6)),
        reward=draw(rules),
        punishment=draw(rules),
        random_weights=draw(st.booleans()),
    )
    if kind == "handset":
        weights = np.random.default_rng(draw(st.integers(0, 99))).integers(
            0, 9, (len(seeds), encoder.patterns, actions)
        )
        return ttnn.HandSetAgent(seeds, encoder, weights, reinforcement=reinforcement), env
    top, initial = draw(st.sampled_from([(8, 5), (8, 3.3), (127, 100), (3, 3)]))
    time_units = draw(st.integers(4, 6))
    clustering = ttnn.ClusteringParams(
        neurons=draw(st.sampled_from([5, 1, 2, 16, 19, 40])),
        threshold=draw(st.integers(1, (3 - max(encoder.times)) * encoder.spikes)),
        capture=draw(rates),
        backoff=draw(rates),
        search=draw(st.sampled_from([0, 1 / 128, 0, 0.25])),
        max_weight=top,
        initial_weight=initial,
        ramp=draw(st.sampled_from(["offset", "plain"])),
        time_units=time_units,
    )
    shared = {
        "actions": actions,
        "clustering": clustering,
        "reinforcement": reinforcement,
        "previous_action": not for_verilog and draw(st.booleans()),
    }
    if kind == "qlearning":
        params = ttnn.QLearningParams(track_failure_reward=draw(st.sampled_from([0, None])))
        return ttnn.QLearningAgent(
            seeds, encoder, warmup=draw(st.integers(0, 3)), qlearning=params, **shared
        ), env
    if kind == "critic":
        critic = ttnn.CriticParams(
            value_rate=draw(st.sampled_from([1 / 64, 1])),
            value_window=draw(st.integers(1, 50)),
            initial_value=draw(st.sampled_from([0, -3.5, 30_000])),
            gain=draw(st.sampled_from([1, 0.1, 500])),
        )
        return ttnn.CriticAgent(seeds, encoder, critic=critic, **shared), env
    return ttnn.TLearningAgent(seeds, encoder, **shared), env


def played(system, engine, device="cpu", rounds=(3, 2), threads=None):
    """All results and state after learning for these rounds and one frozen episode."""
    agent, env = copy.deepcopy(system)
    player = ttnn.make_engine(agent, env, engine, device, threads=threads)
    parts = [player.advance(count) for count in rounds]
    agent.eval()
    parts.append(player.advance(1))
    episodes = {name: torch.cat([getattr(part, name) for part in parts], 1) for name in parts[0]._fields}
    world = {name: x.cpu() for name, x in env.state_dict().items() if name in ("state", "episode")}
    return episodes | agent.cpu().state_dict() | {f"env.{name}": x for name, x in world.items()}


def general_config(task, steps, *keys):
    """Two seeds of `experiment=general`. task: a factory, or None if the keys name one."""
    return compose(
        "experiment=general",
        "seeds=2",
        "threads=1",
        f"total_steps={steps}",
        *["env.id=own"] * bool(task),
        *keys,
    )


def run_of(task, steps, *keys):
    return Run(general_config(task, steps, *keys), custom=Custom(task)).finish()


def trained_on(task, steps, *keys, out="run"):
    """The same through the public call, with its files, in the current folder."""
    return ttnn.train(
        "experiment=general", "seeds=2", "threads=1", f"total_steps={steps}", *keys, env=task, out=out
    )


def score(task, steps, *keys):
    """The mean return in the last fifth."""
    return Results.of(run_of(task, steps, *keys)).scores.mean()


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    assert [
        name for name in expected if not torch.equal(found[name].nan_to_num(), expected[name].nan_to_num())
    ] == []


def assert_same_run(folder, other):
    assert_same(Checkpoint.read(folder).tensors, Checkpoint.read(other).tensors)


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def opens_or_gets_one_line(read):
    try:
        return read()
    except ttnn.TTNNError as error:
        assert "\n" not in str(error) and len(str(error)) < 900


def mangled(content, luck):
    place, kind = luck.randrange(len(content)), luck.randrange(4)
    damage = [
        bytes([content[place] ^ 1 << luck.randrange(8)]),
        b"",
        bytes(len(content) - place),
        luck.randbytes(9),
    ][kind]
    return content[:place] + damage + (b"" if kind == 1 else content[place + len(damage) :])


def curve(folder, tag="score/mean"):
    events = EventAccumulator(str(folder), purge_orphaned_data=False).Reload()
    return [(point.step, point.value) for point in events.Scalars(tag)]


def arrays(folder, name="episodes.npz"):
    with np.load(Path(folder, name), allow_pickle=False) as stored:
        return dict(stored)


def finished(overrides):
    return Run(compose(*overrides.split())).finish()


def workers_of(process):
    return [child for child in process.children(recursive=True) if "popen_loky" in " ".join(child.cmdline())]


def play(task, engine="cpu", seeds=2, episodes=2, **options):
    env = ttnn.GymnasiumEnv(seeds, task, max_steps=30, **options)
    counts = [part.count for part in env.interface.numbers]
    agent = ttnn.VotingAgent(seeds, counts, env.actions, voting={"calibration_steps": 9, "columns": 3})
    return ttnn.make_engine(agent, env, engine).advance(episodes)._asdict() | agent.state_dict()


def steps(agent, env, observation, count):
    for _ in range(count):
        step = env.step(agent.act(observation))
        agent.learn(*step)
        observation = env.reset(step.done)
    return observation


def digests(tensors):
    found = {name: hashlib.sha256(x.numpy().tobytes()).hexdigest()[:16] for name, x in tensors.items()}
    steps = " / ".join(" ".join(map(str, row)) for row in tensors["episodes.steps"].tolist())
    return found | {"steps": steps}


def assert_stored_statistics(folder, *names):
    """The intervals are worked out afresh, since those of few seeds were once too narrow."""
    stored = json.loads(Path(folder, "summary.json").read_text())["statistics"]
    found = ttnn.load_results(folder).summary["statistics"]
    assert names or found.keys() == stored.keys()
    for name in names or stored:
        entry = stored[name]
        assert found[name] == (entry and entry | {x: found[name][x] for x in ("low", "high") if x in entry})
