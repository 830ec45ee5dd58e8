import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from support import TINY_VOTING, mangled, opens_or_gets_one_line

import ttnn
from ttnn import tensor_files


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    ttnn.train(*TINY_VOTING, out=(folder := tmp_path_factory.mktemp("stored")))
    ttnn.load_agent(folder, native=True).save(folder / "agent.safetensors")
    return folder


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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["checkpoint.safetensors", "agent.safetensors"])
def test_edited_entries_without_a_checksum_open_or_get_one_line(stored, tmp_path, name):
    luck = random.Random(0)
    for _ in range(200):
        tensors, metadata = tensor_files.read(stored / name)
        del metadata["checksums"]
        if luck.random() < 0.7:
            key = luck.choice(sorted(key for key, text in metadata.items() if text.startswith('{"')))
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
