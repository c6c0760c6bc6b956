"""This runs the command as `python -m qfisynth`."""

import sys

from qfisynth._cli.main import command

if __name__ == "__main__":
    sys.exit(command())
