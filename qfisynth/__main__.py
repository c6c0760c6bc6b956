"""`python -m qfisynth`."""

import sys

from qfisynth._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
