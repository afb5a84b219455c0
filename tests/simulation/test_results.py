import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from sionna_ovep.plots import plot_error_rates
from sionna_ovep.simulation import Counts, Curve, load_results
from sionna_ovep.simulation.results.file_format import FORMAT_VERSION
from sionna_ovep.simulation.results.report import to_csv

DATA = Path(__file__).parent / "data"
VERSION_1 = DATA / "results_v1.json"
CODED = DATA / "results_v1_coded.json"


def curve_of(*errors):
    counts = [Counts(10**6, 10**6, 10**6, e, e, 10**6, e, e, 1) for e in errors]
    return Curve({}, "ovep", tuple(2.0 * i for i in range(len(errors))), tuple(counts))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_version_loads(version):
    path = DATA / f"results_v{version}.json"
    stored, results = json.loads(path.read_text()), load_results(path)
    assert stored["version"] == version
    rates = [rate for curve in results.curves() for rate in curve.rates()]
    assert rates == [point["ber"] for point in stored["points"]]
    assert results.curves()[-1].snr_db == tuple(stored["settings"]["snr"])


def test_the_newest_format_is_written_as_it_is_read():
    path = DATA / f"results_v{FORMAT_VERSION}.json"
    assert load_results(path).to_json() == path.read_text()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "[1]", "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*upgrade"),
        (lambda text: text.replace('"bit_errors": ', '"bit_errors": -'), "impossible"),
        (lambda text: text.replace('"units"', '"unit"'), "'units' is missing"),
    ],
)
def test_damaged_files_name_the_cause(tmp_path, damage, message):
    (tmp_path / "results.json").write_text(damage(VERSION_1.read_text()))
    with pytest.raises(ValueError, match=message):
        load_results(tmp_path)


def test_an_ambiguous_curve_is_refused():
    with pytest.raises(ValueError, match="2 curves"):
        load_results(VERSION_1).curve("novep")


@pytest.mark.parametrize(
    ("errors", "snr"),
    [
        ((10**5, 10**4, 100), 3.0),
        ((10**4, 1000), 2.0),
        ((1000, 10), 0.0),
        ((10**4, 100, 10**4, 100), 5.0),
        ((10**4, 100, 10**4), None),
        ((10**5, 10**4, 0), None),
        ((100, 10), None),
    ],
)
def test_required_snr_interpolates_and_never_extrapolates(errors, snr):
    assert curve_of(*errors).required_snr(1e-3) == pytest.approx(snr)


def test_table_shows_a_bound_where_there_is_no_error():
    rows = [line.split() for line in str(load_results(VERSION_1)).splitlines()]
    assert ["ovep", "18", "0", "<", "1.5e-03"] in [row[:5] for row in rows]


def test_a_mix_and_the_searches_show_in_the_table_and_the_csv():
    results = load_results(DATA / "results_v2.json")
    curve = results.curve("ml")
    qpsk = curve.by_modulation()["qpsk"].counts[0]
    rows = list(csv.DictReader(io.StringIO(to_csv([curve]))))
    assert [row["of_modulation"] for row in rows[::2]] == ["all", "qpsk", "16qam"]
    assert float(rows[2]["ser"]) == int(rows[2]["symbol_errors"]) / 320 == qpsk.ser
    assert (rows[0]["finished_share"], rows[0]["information"]) == ("1.0", "")
    title, header, *lines = results.table("ser").splitlines()
    assert "1 x QPSK + 1 x 16-QAM, TR 38.901 V16.1, delay spread 100 ns, normalised per" in title
    assert header.split()[2::8] == ["SER", "finished"]
    assert lines[2].split()[:5] == ["ml,", "QPSK", "streams", "0", f"{qpsk.ser:.2e}"]
    assert "bound" not in str(results)

    results.points[0, "ml", 0] += Counts(searches=10**6, finished_searches=10**6 - 1)
    line = str(results).splitlines()[2]
    assert line.startswith("ml, lower bound")
    assert line.endswith(" 99.9%")
    figure = plot_error_rates(results)
    assert figure.axes[1].get_title().endswith("QPSK streams")
    assert figure.axes[1].lines[0].get_ydata()[0] == qpsk.ber
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[0] == "ML: lower bound, at least 99.9% of searches finished"


def test_csv_keeps_text_from_becoming_a_formula():
    link = {"modulation": "qpsk", "channel_variable": "=1+1"}
    curve = Curve(link, "ovep", (-2.0,), curve_of(5).counts)
    (row,) = csv.DictReader(io.StringIO(to_csv([curve])))
    assert (row["channel_variable"], row["snr_db"], row["ber"]) == ("'=1+1", "-2.0", "5e-06")


def test_the_required_snr_has_an_interval_from_those_of_the_rates():
    low, high = curve_of(10**4, 100).required_snr_interval(1e-3)
    # 100 errors are known to a factor of 1.21, and the rate falls by 10 in 1 dB.
    assert (low, high) == pytest.approx((1 - 0.047, 1 + 0.048), abs=0.004)
    assert curve_of(10**4, 990).required_snr_interval(1e-3)[1] is None


def test_a_coded_run_is_shown_against_ebno_and_keeps_its_snr():
    results = load_results(CODED)
    curve = results.curve("ovep", idd_iterations=2)
    assert curve.decibels("ebno") == tuple(results.settings["ebno"])
    offset = 10 * np.log10(4 * 1 / 2 * 12 / 14)
    assert curve.snr_db == pytest.approx(np.add(results.settings["ebno"], offset), abs=1e-6)
    snr, ebno = (curve.required_snr(0.3, "bler", axis=axis) for axis in ("snr", "ebno"))
    assert snr - ebno == pytest.approx(offset)

    text = str(results)
    assert "Eb/N0/dB" in text
    assert "SNR" not in text
    assert f"{curve.counts[0].bler:.2e}" in text
    assert text.count("sionna-lmmse, one pass") == len(curve.counts)
    row = next(csv.DictReader(io.StringIO(to_csv([curve]))))
    assert float(row["snr_db"]) - float(row["ebno_db"]) == pytest.approx(offset)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"16qam"', '"17qam"'), ('"code_rate": 0.5', '"code_rate": 0'), ('"subcarriers"', '"s"')],
)
def test_a_link_without_an_ebno_is_damaged(tmp_path, old, new):
    (tmp_path / "results.json").write_text(CODED.read_text().replace(old, new))
    with pytest.raises(ValueError, match="damaged"):
        load_results(tmp_path)
