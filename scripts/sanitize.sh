#!/usr/bin/env bash
# Runs the kernel's tests under AddressSanitizer and UBSan, on a copy of the package. Needs GCC.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment test

target="$(mktemp -d)"
trap 'rm -rf "$target"' EXIT
mkdir "$target/source"
cp -r "$root"/{sionna_ovep,tests,setup.py,setup.cfg,pyproject.toml,README.md,LICENSE} "$target/source"
find "$target" -name '*.so' -delete

sanitizers="-fsanitize=address,undefined -fno-sanitize-recover=all"
SIONNA_OVEP_CXXFLAGS="-O1 -g1 -fno-wrapv $sanitizers" LDFLAGS="$sanitizers" \
    pip install --quiet --no-deps --no-cache-dir --target "$target/site" "$target/source"

# Python itself is not instrumented, so the runtime is preloaded and its leaks are not reported.
export LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)"
export ASAN_OPTIONS=detect_leaks=0 PYTHONPATH="$target/site"
cd "$target/site"
python -c 'from sionna_ovep.engines.native import _kernel; print(_kernel.__file__)' |
    grep "^$target/site/"
pytest --numprocesses=auto --maxprocesses=4 --capture=sys "$target/source/tests/engines" "$@"
