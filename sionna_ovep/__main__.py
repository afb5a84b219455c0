"""The entry point of `sionna-ovep` and of `python -m sionna_ovep`."""

import gc
import sys


def main() -> int:
    try:
        from . import cli
    except ModuleNotFoundError as error:  # after an install with --no-deps
        sys.exit(f"sionna-ovep: error: {error}; install it with: pip install {error.name}")
    status = cli.main()
    gc.freeze()  # Python would spend a second at its exit on collecting the framework's objects
    return status


if __name__ == "__main__":
    sys.exit(main())
