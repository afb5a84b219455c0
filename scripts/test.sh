#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest: `-m slow` selects those left out by default.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment test

cd "$root"
pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile "$@"
