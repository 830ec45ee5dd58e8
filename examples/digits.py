"""Learns MNIST, or any set in its IDX files, in one online pass through a layer of spiking columns.

Each column clusters one patch of the image, without labels. Its winner votes for the classes, and the votes
change only after an error or a narrow win. Every image is predicted before its label is used.
"""

import argparse
import gzip
import math
import sys
import zlib
from pathlib import Path

import numpy as np

import ttnn

TESTED, BATCH, BRIGHT, MARGIN = 10_000, 1000, 64, 1.5  # the margin is in votes for each column
# A fresh neuron has 7 on every line, so a learned one wins only if it matches 7/8 of a patch.
COLUMNS = ttnn.ClusteringParams(
    neurons=64, threshold=8, ramp="step", initial_weight=7, first_rate=8, stdp_every=16
)


def read_idx(folder: Path, part: str, kind: str, axes: int) -> np.ndarray:
    paths = sorted(path for path in folder.glob(f"{part}-{kind}*ubyte*") if path.is_file())
    if not paths:
        sys.exit(f"{folder} has no file {part}-{kind}-idx{axes}-ubyte, gzipped or not")
    try:
        data = paths[0].read_bytes()
        data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
        if data[:4] != bytes([0, 0, 8, axes]):
            raise ValueError("its header is wrong")
        return np.frombuffer(data, np.uint8, offset=4 + 4 * axes).reshape(np.frombuffer(data, ">u4", axes, 4))
    except (OSError, EOFError, ValueError, zlib.error) as error:
        sys.exit(f"{paths[0]} is no complete IDX file: {error}")


def read_set(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    images, labels = (
        [read_idx(folder, part, *x) for part in ("train", "t10k")] for x in (("images", 3), ("labels", 1))
    )
    if list(map(len, images)) != list(map(len, labels)) or images[0].shape[1:] != images[1].shape[1:]:
        sys.exit(f"the files in {folder} must have one label for each image, and images of one size")
    return np.concatenate(images), np.concatenate(labels)


def patches(height: int, width: int) -> np.ndarray:
    """Returns [columns, 9]: three by three pixels, each two apart."""
    windows = np.lib.stride_tricks.sliding_window_view(
        np.arange(height * width).reshape(height, width), (5, 5)
    )
    return windows[..., ::2, ::2].reshape(-1, 9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--raw", action="store_true", help="vote by the patches' 512 patterns, without columns"
    )
    options = parser.parse_args()
    images, labels = read_set(options.folder)
    pixels = patches(*images.shape[1:])
    # Each pixel has an on line and an off line.
    layer = ttnn.ClusteringLayer(1, np.hstack([pixels, pixels + math.prod(images.shape[1:])]), COLUMNS)
    columns, is_right = np.arange(len(pixels)), []
    votes = np.zeros((len(pixels), 512 if options.raw else COLUMNS.neurons + 1, labels.max() + 1), np.int32)
    for first in range(0, len(images), BATCH):
        is_on = images[first : first + BATCH].reshape(-1, math.prod(images.shape[1:])) > BRIGHT
        volleys = np.where(np.hstack([is_on, ~is_on]), 0, ttnn.NO_SPIKE)
        found = is_on[:, pixels] @ 2 ** np.arange(9) if options.raw else layer(volleys[None])[0].numpy()
        for winners, label in zip(found, labels[first:], strict=False):
            tally = votes[columns, winners].sum(0)
            is_right.append(tally.argmax() == label)
            rival = np.where(np.arange(len(tally)) == label, -np.inf, tally).argmax()
            if tally[label] - tally[rival] < MARGIN * len(pixels):  # the third factor
                votes[columns, winners, label] += 1
                votes[columns, winners, rival] -= 1
    print(
        f"{len(columns)} columns, {len(images):,} images. The accuracy on the last "
        f"{len(is_right[-TESTED:]):,}:"
    )
    print(f"{np.mean(is_right[-TESTED:]):.2%}")


if __name__ == "__main__":
    main()
