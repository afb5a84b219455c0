"""`python -m sionna_ovep` is the `sionna-ovep` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
