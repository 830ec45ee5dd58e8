"""What could go wrong without a word: a changed task, a spoiled file, a run that never learned."""

import dataclasses
import json
import logging
import os
import random
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from safetensors.torch import save_file
from support import SMALL, python
from tasks import Quiz

import ttnn
from ttnn import tensor_files
from ttnn.config import sources
from ttnn.config.keys import flatten
from ttnn.config.parts.agents import AGENTS
from ttnn.config.parts.tasks import TASKS
from ttnn.config.presets import compose
from ttnn.config.schema import Config
from ttnn.config.section import Section
from ttnn.engines.eager import TorchEngine
from ttnn.engines.selfcheck import play_sample
from ttnn.params import Params, setting
from ttnn.runs.run import Run

GENERAL = ("experiment=general", "seeds=2")
TINY = (
    "experiment=general",
    "env=cartpole_v1",
    "seeds=2",
    "agent.neurons=8",
    "agent.columns=4",
    "total_steps=700",
)


def keyed(*keys):
    def ask(random):
        level, noise = random.uniform(-1, 1, (2, 1))
        return dict.fromkeys(keys, noise) | {"level": level}, int(level[0] > 0)

    return lambda: Quiz(spaces.Dict([(key, spaces.Box(-1, 1, (1,), np.float64)) for key in keys]), ask)


def test_evaluation_follows_a_dicts_keys_and_not_their_order(cli):
    ttnn.train(*GENERAL, "total_steps=4000", env=keyed("level", "noise"), out="a")
    same, turned = (
        ttnn.evaluate("a", "episodes=20", env=keyed(*keys))
        for keys in (("level", "noise"), ("noise", "level"))
    )
    assert (same.returns == turned.returns).all() and same.scores.min() > 16
    with pytest.raises(ttnn.TTNNError, match=r"\['noise'\] is missing"):
        ttnn.evaluate("a", env=keyed("level", "hum"))


@pytest.mark.parametrize(
    ("keys", "env"),
    [
        (["env.id=MountainCar-v0", "env.max_steps=50"], None),
        (["env=mountaincar_v0", "env.max_steps=50"], None),
        ([], lambda: gymnasium.wrappers.TransformReward(gymnasium.make("MountainCar-v0"), lambda x: x / 100)),
    ],
)
def test_a_threshold_of_another_limit_or_scale_is_no_target(cli, logged, keys, env):
    results = ttnn.train(*GENERAL, *keys, "episodes.warmup=0", "episodes.test=2", env=env, out="a")
    assert results.config.convergence.target is None and "is no target here" in logged(logging.WARNING)


def test_max_steps_lengthens_a_factorys_task(cli):
    results = ttnn.train(
        *GENERAL, "total_steps=1", "env.max_steps=300", env=lambda: gymnasium.make("MountainCar-v0"), out="a"
    )
    assert results.steps.tolist() == [[300], [300]]


def test_an_agent_that_still_calibrates_is_never_handed_out_as_trained(cli, logged):
    assert (
        "still calibrating"
        in cli("train", "env.id=tasks:Quiz", "seeds=2", "total_steps=100", "hydra.run.dir=a").err
    )
    assert "still calibrating" in cli("evaluate", "run=a", "env.id=tasks:Quiz", "episodes=1").err
    assert "still calibrating" in cli("export", "run=a", "steps=1").err
    before = logged(logging.WARNING).count("still calibrating")
    ttnn.load_agent("a")
    assert logged(logging.WARNING).count("still calibrating") == before + 1
    assert "still calibrating" in Path("a/report.html").read_text()


def test_a_run_that_does_not_learn_ends_with_what_was_seen_and_a_key_to_try(cli):
    hopeless = ttnn.train(*GENERAL, "total_steps=3000", env=lambda: Quiz(pay=lambda *_: 0.0), out="a")
    assert "never met a reward. Try a larger total_steps" in hopeless.notes[-1]
    assert ttnn.train(*GENERAL, "total_steps=3000", env=Quiz, out="b").notes == ()


@pytest.mark.renders
def test_cartpole_behind_more_actions_gets_its_report(cli):
    def task():
        return gymnasium.wrappers.TransformAction(
            gymnasium.make("CartPole-v1"), lambda x: min(x, 1), spaces.Discrete(4)
        )

    ttnn.train(*GENERAL, "total_steps=900", env=task, out="a")
    assert "push left" not in Path("a/report.html").read_text()


def test_a_task_that_can_be_open_only_once_trains_with_one_seed(cli):
    opened = set()

    class Rig(Quiz):
        def __init__(self):
            assert not opened
            opened.add(self)
            super().__init__()

        def close(self):
            opened.discard(self)

    assert ttnn.train("experiment=general", "seeds=1", "total_steps=100", env=Rig, out="a").steps_total == 100


def test_what_cannot_be_copied_is_shared():
    lock, given = threading.Lock(), []
    ttnn.GymnasiumEnv(
        2, lambda guard: given.append(guard) or Quiz(), kwargs={"guard": lock}, max_steps=5
    ).reset()
    assert given and all(guard is lock for guard in given)


def test_resuming_a_copied_checkpoint_leaves_the_run_beside_it_alone(cli, refused):
    cli("train", *TINY, "hydra.run.dir=mine")
    cli("train", *SMALL, "hydra.run.dir=other")
    shutil.copy("other/checkpoint.safetensors", "mine/theirs.safetensors")
    before = {path: path.read_bytes() for path in Path("mine").glob("*.*") if path.is_file()}
    assert "would overwrite that run" in refused("train", "resume=mine/theirs.safetensors")
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.slow
def test_a_stray_module_in_the_current_folder_does_not_run(cli):
    cli("train", *TINY, "hydra.run.dir=.")
    for name in ("colorama", "cffi", "coverage", "cython"):
        Path(f"{name}.py").write_text("print('it ran'); raise ImportError")
    assert "it ran" not in python("-m", "ttnn", "evaluate", "run=.", "episodes=1").stdout


def test_the_memory_check_measures_a_copy_of_the_task(cli):
    class Heavy(Quiz):
        def __init__(self):
            super().__init__()
            self.ballast = np.zeros(10**8, np.uint8)

    with pytest.raises(ttnn.TTNNError, match="seeds=20000"):
        ttnn.train("experiment=general", "seeds=20000", "agent.neurons=1", env=Heavy, out="a")


def test_the_gpus_self_check_plays_the_users_own_agent():
    run = Run(
        compose(
            "experiment=general",
            "env=acrobot_v1",
            "seeds=42",
            "engine=torch",
            "agent.calibration_steps=5",
            "agent.neurons=8",
        )
    )
    sample = play_sample(TorchEngine, run.agent, run.env, "cpu")
    assert sample["vote.rows"].shape[0] == 40 and sample["vote.rows"].any() and not run.agent.vote.rows.any()


@pytest.mark.slow
def test_without_numbas_compiler_the_plain_kernels_run_and_the_log_says_why(tmp_path):
    command = [sys.executable, "-m", "ttnn", "train", "seeds=4", "episodes.warmup=1", "episodes.test=1"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
    assert "Engine: numba" in done.stderr and "fast path: NUMBA_DISABLE_JIT is set" in done.stderr


def test_the_command_is_ready_for_ctrl_c_before_torch_loads():
    assert "torch" not in python("-c", "import sys, ttnn.cli.main; print(*sys.modules)").stdout.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("env:\n\tmax_steps: 5\n", "a tab in line 2"),
        ("seeds:\u00a05\n", "a no-break space in line 1"),
        ("a: 1\nseeds:\u00a05\n", "no-break space in line 2"),
        ("", "is empty"),
        ("# @package _global_\n", "is empty"),
    ],
)
def test_what_cannot_be_seen_in_an_experiments_file_is_named(refused, text, message):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/x.yaml").write_text(text, "utf-8")
    assert message in refused("train", "--config-dir", "mine", "experiment=x")


@pytest.mark.parametrize(
    ("group", "name"),
    [*(("agent", x) for x in AGENTS), *(("env", x) for x in TASKS if x in ("acrobot", "mountaincar"))],
)
def test_each_part_has_its_own_defaults(group, name):
    section = Config().updated({group: {"name": name}}).as_dict()[group]
    own = flatten({"agent": AGENTS, "env": TASKS}[group][name].params().as_dict())
    assert {key: flatten(section)[key] for key in own} == own


def test_two_parts_may_name_the_same_key():
    def part(gravity, most):
        key = ("gravity", float, setting(gravity, "", 0, most))
        return SimpleNamespace(
            params=dataclasses.make_dataclass("Own", [key], bases=(Params,), frozen=True, kw_only=True)
        )

    section = Section("env", {"earth": part(9.8, 10), "moon": part(1.6, 2)})
    assert (section.gravity, section.updated({"name": "moon"}).gravity) == (9.8, 1.6)


def test_naming_a_task_alone_chooses_the_agent_that_needs_no_tuning(cli):
    cli("train", "env.id=Acrobot-v1", "seeds=1", "episodes.warmup=0", "episodes.test=1", "hydra.run.dir=a")
    config = ttnn.load_results("a").config
    assert (config.agent.name, config.env.name) == ("voting", "gymnasium")


def test_an_unknown_id_hints_at_its_module(refused):
    assert "env.id=MODULE:Elsewhere" in refused(
        "train", "experiment=general", "env.id=Elsewhere-Empty-5x5-v0"
    )


def test_a_task_that_ends_its_own_episodes_is_not_warned_of_a_time_limit(cli):
    assert "no time limit" not in cli("train", *GENERAL, "env.id=tasks:Quiz", "episodes.warmup=0").err


def test_the_discount_of_another_agent_names_this_ones_key(cli):
    assert "agent.rule.horizon" in cli("train", *TINY, "agent.gamma=0.5").err


def test_a_grid_reads_a_tables_rates_and_none_of_its_other_keys(cli, logged):
    def task():
        return Quiz(spaces.MultiBinary((4, 4)), lambda _: (np.zeros((4, 4), np.int8), 0))

    keys = ("agent.table_rule.action_rate=0.3", "agent.table_rule.trace=2")
    ttnn.train(*GENERAL, "total_steps=1", *keys, env=task, out="a")
    assert "table_rule.trace has no effect" in logged(logging.WARNING)
    assert "action_rate" not in logged(logging.WARNING)


def test_the_median_is_numpys():
    scores = np.array([-43.0, -34.65, -32.97, -29.9])
    assert ttnn.stats.median(scores).value == pytest.approx(np.median(scores))


def test_the_time_played_survives_resuming(cli):
    cli("train", *TINY, "hydra.run.dir=a")
    seconds = ttnn.load_results("a").seconds
    assert ttnn.train("resume=a").seconds == seconds > 0


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    ttnn.train(*TINY, out=(folder := tmp_path_factory.mktemp("stored")))
    ttnn.load_agent(folder, native=True).save(folder / "agent.safetensors")
    return folder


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


@pytest.mark.parametrize("name", ["checkpoint.safetensors", "agent.safetensors", "episodes.npz"])
def test_damaged_bytes_open_whole_or_get_one_line(stored, tmp_path, name):
    def read():
        if name == "episodes.npz":
            return [
                torch.tensor(getattr(ttnn.load_results(tmp_path), x)).nan_to_num()
                for x in ("steps", "returns", "ends")
            ]
        return list(ttnn.load_agent(tmp_path / name, native=True).state_dict().values())

    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    whole, content, luck, refusals = read(), (stored / name).read_bytes(), random.Random(0), 0
    for _ in range(150):
        (tmp_path / name).write_bytes(mangled(content, luck))
        found = opens_or_gets_one_line(read)
        refusals += found is None
        assert found is None or all(map(torch.equal, found, whole))
    assert refusals > 100


def edited(tree, luck):
    """One entry, anywhere in it, becomes something else."""
    key = luck.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    if isinstance(tree[key], dict | list) and tree[key] and luck.random() < 0.85:
        edited(tree[key], luck)
    else:
        tree[key] = luck.choice([None, "1,5", -1, 0, 10**6, 1e300, [], {}, True, "<b>m</b>", [[1]]])
    return tree


def test_an_edited_summary_opens_or_gets_one_line(stored, tmp_path):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    luck = random.Random(0)
    for _ in range(300):
        (tmp_path / "summary.json").write_text(
            json.dumps(edited(json.loads((stored / "summary.json").read_text()), luck))
        )
        opens_or_gets_one_line(lambda: repr(ttnn.load_results(tmp_path)))


@pytest.mark.parametrize("name", ["checkpoint.safetensors", "agent.safetensors"])
def test_edited_entries_without_a_checksum_open_or_get_one_line(stored, tmp_path, name):
    luck = random.Random(0)
    for _ in range(200):
        tensors, metadata = tensor_files.read(stored / name)
        del metadata["checksums"]
        if luck.random() < 0.7:
            key = luck.choice(sorted(key for key, text in metadata.items() if text.startswith("{")))
            metadata[key] = json.dumps(edited(json.loads(metadata[key]), luck))
        else:
            key = luck.choice(sorted(tensors))
            tensors[key] = luck.choice(
                [tensors[key][:1], tensors[key].double() * np.nan, torch.full_like(tensors[key], 99)]
            )
        save_file(tensors, tmp_path / name, metadata)
        opens_or_gets_one_line(lambda: ttnn.load_agent(tmp_path / name, native=True))


@pytest.mark.parametrize(
    ("entry", "value"), [("episodes.ends", -3), ("agent.layer.wiring.wired", 9999), ("episodes.steps", -1)]
)
def test_an_impossible_entry_is_named_with_its_file(refused, stored, entry, value):
    tensors, metadata = tensor_files.read(stored / "checkpoint.safetensors")
    Path("a").mkdir()
    save_file(
        tensors | {entry: torch.full_like(tensors[entry], value)},
        "a/checkpoint.safetensors",
        {k: x for k, x in metadata.items() if k != "checksums"},
    )
    line = refused("train", "resume=a")
    assert "checkpoint.safetensors" in line and entry.rpartition(".")[2] in line


def test_a_mangled_experiment_file_opens_or_gets_one_line(tmp_path):
    content, luck = (
        (Path(__file__).parents[1] / "conf/experiment/acrobot.yaml").read_bytes(),
        random.Random(0),
    )
    found = []
    for _ in range(400):
        (path := tmp_path / "x.yaml").write_bytes(mangled(content, luck))
        found.append(opens_or_gets_one_line(lambda path=path: sources.parsed(path, sources.decoded(path))))
    assert None in found and any(found)
