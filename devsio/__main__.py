"""``python -m devsio``."""

import sys

from devsio.terminal.cli import main

if __name__ == "__main__":
    sys.exit(main())
