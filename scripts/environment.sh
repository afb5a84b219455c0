# Sourced by the other scripts: installs the checkout into a virtual environment and activates it.
# Usage: use_environment [EXTRAS]. SIONNA_OVEP_VENV overrides the place (default: .venv).

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

use_environment() {
    local venv="${SIONNA_OVEP_VENV:-$root/.venv}" python="${PYTHON:-python3}"
    if [ ! -x "$venv/bin/pip" ]; then
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))'; then
            echo "$python is missing or older than 3.10; set PYTHON to a newer interpreter" >&2
            return 1
        fi
        "$python" -m venv "$venv"
    fi
    # The install is editable, so only the kernel and the metadata call for another one.
    local sources=("$root"/setup.* "$root"/sionna_ovep/engines/native/csrc)
    local stamp
    stamp="$root $(find "${sources[@]}" -type f -exec cksum {} + | sort | cksum)"
    if ! grep -qsF "$stamp [${1:-}" "$venv/installed"; then
        echo "Installing sionna-ovep into $venv; this takes a few minutes." >&2
        "$venv/bin/pip" install --quiet --editable "$root${1:+[$1]}"
        echo "$stamp [${1:-}]" > "$venv/installed"
    fi
    export PATH="$venv/bin:$PATH"
}
