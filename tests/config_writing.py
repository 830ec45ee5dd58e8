"""Users' config files, for several test files."""

import shutil
from pathlib import Path

import ttnn

HEADER = "# @package _global_\ndefaults:\n  - sv2\n"


MINE = ("--config-dir", "mine", "experiment=own")


def write(content, name="own.yaml"):
    Path("mine/experiment").mkdir(parents=True, exist_ok=True)
    Path("mine/experiment", name).write_bytes(content if isinstance(content, bytes) else content.encode())


def ran(cli, *keys):
    cli("train", *keys, "episodes.warmup=0", "episodes.test=1", "hydra.run.dir=ran")
    config = ttnn.load_results("ran").summary["config"]
    shutil.rmtree("ran")
    return config
