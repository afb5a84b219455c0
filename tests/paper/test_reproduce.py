import csv
import json

import pytest

from sionna_ovep.cli import main, reproduce
from sionna_ovep.paper import error_rates, experiment, first_iteration
from sionna_ovep.simulation.running import batch


@pytest.fixture
def tiny(monkeypatch):
    monkeypatch.setattr(experiment, "QUICK", experiment.Budget(10, 32, 0.02, 32, (8, 16)))
    monkeypatch.setattr(error_rates, "ITERATIONS", (1, 8))
    monkeypatch.setattr(first_iteration, "MSE_SNRS_DB", (0, 12))


def rows(folder, name):
    with open(folder / f"{name}.csv") as file:
        table = list(csv.DictReader(file))
    stored = json.loads((folder / f"{name}.json").read_text())
    assert (stored["version"], stored["figure"], len(stored["rows"])) == (1, name, len(table))
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    return stored["rows"]


def test_only_the_named_figure_is_written(tiny, tmp_path):
    assert main(["reproduce", "mse", "--quick", "--out", str(tmp_path / "new")]) == 0
    assert {path.stem for path in (tmp_path / "new").iterdir()} == {"mse"}
    alignment = [row["mean"] for row in rows(tmp_path / "new", "mse") if row["term"] == "alignment"]
    assert alignment == pytest.approx([24] * 6, rel=0.05)


@pytest.mark.parametrize(
    ("words", "out", "message"),
    [(["ber-snt"], "new", "did you mean 'ber-snr'"), ([], "file", "is a file")],
)
def test_mistakes_are_refused_before_any_work(words, out, message, tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert main(["reproduce", *words, "--out", str(tmp_path / out)]) == 1
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_every_figure_is_written_and_error_rates_resume(tiny, tmp_path, monkeypatch):
    options = ["--quick", "--quiet", "--out", str(tmp_path)]
    assert main(["reproduce", *options]) == 0
    data = {name: rows(tmp_path, name) for name in reproduce.EXPERIMENTS}
    assert len(data["correlation"]) == 2 * (16**2 + 2 * 31**2)
    assert all(row["microseconds"] > 0 for row in data["complexity"])
    ovep = [row["ber"] for row in data["ber-iterations"] if row["detector"] == "ovep"]
    assert ovep[0] > 2 * ovep[1]

    curves = {}
    for row in data["ber-snr"]:
        curves.setdefault((row["rho"], row["modulation"], row["detector"]), []).append(row["ber"])
    assert len(curves) == 3 * 8
    assert all(min(curve[:-1]) >= 0.02 for curve in curves.values())
    assert curves[0.95, "qpsk", "ovep"][-1] < 0.02 < curves[0.95, "qpsk", "mfep"][-1]
    assert curves[0.95, "qpsk", "ep"] == pytest.approx(curves[0.95, "qpsk", "sionna-ep"], abs=2e-3)

    monkeypatch.setattr(batch.Batch, "run", lambda self: pytest.fail("a point ran again"))
    assert main(["reproduce", "ber-snr", "ber-iterations", *options]) == 0
    assert rows(tmp_path, "ber-snr") == data["ber-snr"]
