import sys

from ttnn.cli.main import process

sys.exit(process())
