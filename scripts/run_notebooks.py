"""Execute the notebooks, each in a new kernel and an empty folder.

`--small` checks quickly that they run and draw their plots. `--write` runs them at full size and
stores the outputs; without it, no file changes. Needs `pip install "sionna-ovep[notebooks]"`.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
CELL_SECONDS = 900


def execute(path: Path, small: bool) -> nbformat.NotebookNode:
    """Return the executed notebook, without the frameworks' logs."""
    notebook = nbformat.read(path, as_version=4)
    environment = os.environ | {"SIONNA_OVEP_SMALL": "1" if small else ""}
    environment.pop("MPLBACKEND", None)  # it would keep the plots out of the notebook
    client = NotebookClient(
        notebook, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder, env=environment)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


def count_plots(notebook: nbformat.NotebookNode) -> int:
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", ()) for output in outputs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="default: all in notebooks/")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--small", action="store_true", help="use few samples")
    mode.add_argument("--write", action="store_true", help="store the outputs in the notebooks")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted(NOTEBOOKS.glob("*.ipynb"))
    if not paths or not all(path.is_file() for path in paths):
        parser.error(f"give existing notebooks, such as those in {NOTEBOOKS}")

    failed = False
    for path in paths:
        start = time.perf_counter()
        try:
            notebook = execute(path, arguments.small)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{path.name} failed: {error}", file=sys.stderr)
            failed = True
            continue
        plots = count_plots(notebook)
        print(f"{path.name}: {plots} plots in {time.perf_counter() - start:.0f} s", flush=True)
        failed |= plots == 0
        if arguments.write and plots:
            nbformat.write(notebook, path)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
