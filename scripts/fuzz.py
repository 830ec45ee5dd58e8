"""Plays random kernels under each engine and in exported C with the sanitizers, against plain CPython."""

import argparse
import collections
import itertools
import logging
import os
import subprocess
import sys
import time
import traceback
from pathlib import Path

import ttnn

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import random_agents  # type: ignore[import-not-found]

FLAGS = "CFLAGS=-std=c99 -O1 -Wall -fsanitize=address,undefined -fno-sanitize-recover=all"


def check_export(folder: str, kind: type) -> None:
    """The vectors are longer than the run, so a kernel may fail within them, which is then refused."""
    try:
        exported = ttnn.export_agent(folder, "steps=12", agent=kind)
    except ttnn.TTNNError as error:
        assert ", line " in str(error), error
        return
    done = subprocess.run(["make", "-s", "-C", exported, "test", FLAGS], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    os.environ["TTNN_CUDA_ON_HOST"] = "1"
    logging.getLogger("ttnn").setLevel(logging.ERROR)
    end, outcomes = time.monotonic() + 60 * options.minutes, collections.Counter[str]()
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(options.first_seed)):
        engines = ("python", "cuda", "cpu") if seed % 5 == 0 else ("python", "cpu")
        try:
            outcomes[random_agents.compare(seed, engines, check_export)] += 1
        except Exception:
            outcomes["wrong"] += 1
            print(f"Seed {seed}: {traceback.format_exc(-2)}", flush=True)
    print(dict(outcomes))
    sys.exit(outcomes["wrong"] > 0)


if __name__ == "__main__":
    main()
