import sys
from pathlib import Path

from ttnn.cli.main import process

# `python -m` puts the current folder first, where a stray file could stand in for a library.
if sys.path[0] == str(Path.cwd()) != str(Path(__file__).parents[1]):
    del sys.path[0]
sys.exit(process())
