"""Time whole runs of `sionna-ovep simulate`, start-up and figures included, beside a peer's.

The peer is `plain_curve.py`, or another version of this package. Both sides simulate as many
vectors and drops at each point, once, in a process of their own. Their tables go to standard error.
Peak memory needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SCRIPTS = Path(__file__).resolve().parent
SIMULATE = ["-m", "sionna_ovep", "simulate", "--target-errors=1e9", "--out=run"]
ARRAY = "--antennas=64 --streams=16 --modulation=16qam"
CURVE = f"{ARRAY} --snr=0,2,4,6,8,10,12 --max-vectors=10240"
PAPER = "--channel=kronecker --antennas=32 --streams=24 --modulation=qpsk"


class Row(NamedTuple):
    """`link` holds the flags of both sides."""

    link: str
    detector: str
    against_other: bool = False


ROWS = {
    **{name: Row(f"--channel={name} {CURVE}", "ovep-robust") for name in ("umi", "uma", "cdl-c")},
    "paper": Row(f"{PAPER} --snr=0,2,4,6,8 --max-vectors=100000", "ovep"),
    "umi-point": Row(
        f"--channel=umi {ARRAY} --snr=2 --max-vectors=10240", "ovep-robust", against_other=True
    ),
    "coded-umi": Row(
        f"--channel=umi {ARRAY} --waveform=ofdm --subcarriers=32 --code-rate=1/2 --snr=0:8:2 "
        "--max-vectors=52224 --batch-size=3072",
        "ovep-robust",
        against_other=True,
    ),
    "coded-paper": Row(f"{PAPER} --code-rate=1/2 --snr=-1:1:0.5", "ovep", against_other=True),
}


def measure(arguments: list[str], site: Path | None = None) -> tuple[float, float]:
    """Return the seconds and the peak MB of a Python process."""
    environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=environment, stdout=output, stderr=output
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        output.seek(0)
        print(output.read(), file=sys.stderr)
    if status:
        sys.exit(f"this failed: python {' '.join(arguments)}")
    return seconds, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS), help="some rows")
    parser.add_argument(
        "--other",
        type=Path,
        help="the folder into which `pip install --no-deps --target` put another version",
    )
    options = parser.parse_args()
    if options.other and not (options.other / "sionna_ovep").is_dir():
        parser.error(f"--other is {options.other}, which holds no folder sionna_ovep")

    for name in options.only:
        row = ROWS[name]
        if row.against_other and not options.other:
            print(f"{name:12} needs --other")
            continue
        command = [*SIMULATE, *row.link.split(), f"--detectors={row.detector}"]
        seconds, memory = measure(command)
        if row.against_other:
            peer = measure(command, options.other.resolve())
        else:
            peer = measure([str(SCRIPTS / "plain_curve.py"), *row.link.split()])
        print(
            f"{name:12} {seconds:5.1f} s, {memory:5.0f} MB; peer {peer[0]:5.1f} s, "
            f"{peer[1]:5.0f} MB; speed-up {peer[0] / seconds:.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
