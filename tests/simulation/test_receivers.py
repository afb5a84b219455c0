"""An entry's own estimator and passes, and users' estimators and receivers."""

import csv
import io
import itertools

import numpy as np
import pytest
from simulation.links import untimed

from sionna_ovep.plots import plot_error_rates
from sionna_ovep.simulation import Scenario, register_estimator, register_receiver, simulate
from sionna_ovep.simulation.results.report import to_csv

pytestmark = pytest.mark.usefixtures("own_table")

SLOT = {"channel": "tdl-a", "waveform": "ofdm", "antennas": 4, "streams": 2, "subcarriers": 24}
RUN = SLOT | {"snr": 0, "max_vectors": 20 * 288, "target_errors": 1e9, "progress": False}


def first(results):
    return [curve.counts[0] for curve in results.curves()]


@pytest.fixture(scope="module")
def by_estimator():
    kinds = ("perfect", "data-aided", "adaptive")
    return simulate(**RUN, detectors=[*(f"ep:csi={kind}" for kind in kinds), "ep"])


def test_better_estimators_have_a_lower_nmse_and_fewer_errors(by_estimator):
    known, *estimated = first(by_estimator)
    assert np.isnan(known.nmse)
    assert all(a.nmse < b.nmse for a, b in itertools.pairwise(estimated))
    assert known.ber < estimated[1].ber < estimated[2].ber
    # Each stream has a pilot symbol of power 2, so least squares errs by half the noise.
    low, high = estimated[2].nmse_interval
    assert low < 0.5 < high < 1.2 * low


def test_an_entrys_setting_gives_the_curve_that_the_flag_does(by_estimator):
    swept = simulate(**RUN, csi="perfect,adaptive,estimated", detectors="ep")
    own = first(by_estimator)
    assert list(map(untimed, first(swept))) == [untimed(own[place]) for place in (0, 2, 3)]
    assert len(plot_error_rates(swept).axes) == 3


def test_entries_share_a_panel_and_each_row_says_what_it_ran_with(by_estimator):
    figure = plot_error_rates(by_estimator)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert (labels[0], labels[3]) == ("EP (csi=perfect)", "EP: least-squares CSI")
    assert "CSI" not in figure.axes[0].get_title() + str(by_estimator).partition("\n")[0]
    rows = list(csv.DictReader(io.StringIO(to_csv(by_estimator.curves()))))
    assert [(row["csi"], row["interpolation"]) for row in rows[::3]] == [
        ("perfect", ""),
        ("estimated", "lin"),
    ]
    (panel,) = plot_error_rates(by_estimator, metric="nmse").axes
    drawn = [line.get_ydata()[0] for line in panel.lines[::2]]
    assert drawn == [float(row["nmse"]) for row in rows[1:]]


def test_the_decoder_improves_the_estimate_even_for_a_detector_without_priors():
    names = [f"sionna-lmmse:csi=data-aided:idd_iterations={passes}" for passes in (1, 3)]
    results = simulate(**RUN | {"snr": 3}, modulation="16qam", code_rate="1/2", detectors=names)
    once, thrice = first(results)
    assert thrice.nmse < 0.9 * once.nmse
    assert thrice.ser == once.ser
    assert [curve.remarks for curve in results.curves()] == [(), ()]


def test_the_matched_filter_bound_holds_where_the_channel_is_estimated():
    link = RUN | {"speed": 30, "snr": 20, "modulation": "16qam"}
    results = simulate(**link, detectors="mf-bound,ep:csi=perfect,ep")
    bound, known, estimated = first(results)
    assert bound.ber <= known.ber < estimated.ber
    assert "mf-bound, perfect CSI" in str(results)


def test_4096qam():
    link = {"channel": "iid", "antennas": 8, "streams": 2, "modulation": "4096-QAM"}
    results = simulate(**link, snr=[25, 45], detectors="ep", max_vectors=256, progress=False)
    noisy, clean = results.curve("ep").counts
    assert (clean.bits, clean.bit_errors) == (256 * 24, 0) and noisy.bit_errors


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"detectors": "ep:csi=perfect"}, "in ep:csi=perfect, csi has an effect only where wave"),
        (SLOT | {"detectors": "ep:idd_iterations=2"}, "only where code_rate is set"),
        (SLOT | {"detectors": "ep:csi=perfect:interpolation=nn"}, "only where csi is estimated"),
        (SLOT | {"detectors": "ep:csi=adaptiv"}, "did you mean 'adaptive'"),
        (SLOT | {"detectors": "mf-bound:csi=adaptive"}, "always 'perfect'"),
        (SLOT | {"detectors": "ml", "csi": "data-aided"}, "ml gives no LLRs"),
        (SLOT | {"modulation": "8psk", "csi": "data-aided"}, "only QAM, not 8psk"),
        ({"detectors": "whole"}, "receives slots"),
    ],
)
def test_bad_entries_name_the_cause(settings, message):
    register_receiver("whole", lambda link: None)
    with pytest.raises(ValueError, match=message):
        Scenario(**settings)


def test_sionnas_blocks_serve_as_estimator_and_receiver():
    def estimator(link):
        from sionna.phy.ofdm import LSChannelEstimator

        return LSChannelEstimator(link.resource_grid, "lin")

    def receiver(link, equalizer="zf"):
        from sionna.phy.ofdm import LinearDetector

        streams, estimate = (link.resource_grid, link.stream_management), estimator(link)
        detect = LinearDetector(equalizer, "bit", "app", *streams, constellation=link.constellation)
        return lambda y, no: detect(y, *estimate(y, no), no)

    register_estimator("mine", estimator)
    register_receiver("whole", receiver, tensors=True)
    names = "sionna-lmmse,sionna-lmmse:csi=mine,whole:equalizer=lmmse"
    ours, mine, whole = first(simulate(**RUN, code_rate="1/2", detectors=names))
    assert ours.block_errors == mine.block_errors == whole.block_errors > 0
    assert [mine.information, whole.information] == pytest.approx([ours.information] * 2, 1e-3)
    assert mine.nmse == pytest.approx(ours.nmse, 1e-4)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (lambda h: h, "ndarray, not a pair"),
        (lambda h: (h[:, 0], 0.1), r"the shape \[20, 4, 2, 1, 1, 24\] as h_hat"),
        (lambda h: (h.real, 0.1), "values of type float64 as h_hat"),
        (lambda h: (h, np.ones(5)), "the shape .* as err_var"),
        (lambda h: (h, -1), "a negative err_var"),
        (lambda h: (h, np.nan), "1 NaN as err_var"),
    ],
)
def test_a_wrong_estimate_names_the_estimator(output, message):
    h = np.ones((20, 1, 4, 2, 1, 1, 24), complex)
    register_estimator("mine", lambda link: lambda y, no: output(h))
    with pytest.raises(ValueError, match=f"the estimator mine returned {message}"):
        simulate(**RUN, csi="mine", detectors="ep")


def test_an_edited_estimator_stops_only_the_curves_that_use_it(dice, tmp_path):
    run = RUN | {"csi": "mine,perfect", "detectors": "ep", "out": tmp_path}
    register_estimator("mine", lambda link: 1)
    simulate(**run)
    register_estimator("mine", lambda link: 2)
    with pytest.warns(UserWarning, match=r"ep changed .*\(the estimator\)"):
        curves = simulate(**run | {"max_vectors": 40 * 288}).curves()
    assert [(c.counts[0].units, c.remarks) for c in curves] == [(20, ("outdated",)), (40, ())]
