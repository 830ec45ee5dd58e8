import sys

from ttnn.cli.main import main

sys.exit(main())
