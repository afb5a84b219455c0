"""The entry point of `sionna-ovep` and of `python -m sionna_ovep`."""

import sys


def main() -> int:
    try:
        from . import cli
    except ModuleNotFoundError as error:  # after an install with --no-deps
        sys.exit(f"sionna-ovep: error: {error}; install it with: pip install {error.name}")
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
