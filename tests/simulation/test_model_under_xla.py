"""`LinkModel` under XLA, where Sionna's blocks take the place of our estimators and decoder."""

import numpy as np
import pytest
from simulation.links import array, samples_of

from sionna_ovep import hosts
from sionna_ovep.hosts import frameworks
from sionna_ovep.simulation import LinkModel
from sionna_ovep.simulation.links.link import Link
from sionna_ovep.simulation.receivers.compilable import CompilableReceiver
from sionna_ovep.simulation.receivers.entries import Entry
from sionna_ovep.simulation.receivers.receiver import Receiver
from sionna_ovep.simulation.scenario import one_link

pytestmark = pytest.mark.skipif(hosts.generation() != 1, reason="XLA is TensorFlow's")

CODED = {"antennas": 4, "streams": 3, "channel": "iid", "code_rate": "1/2", "code_length": 96}
OFDM = {"channel": "tdl-a", "waveform": "ofdm", "antennas": 4, "streams": 3, "subcarriers": 9}


@pytest.mark.parametrize(
    ("entry", "settings"),
    [
        ("ep:idd_iterations=2", CODED),
        ("ep:hard_out=true", CODED),
        ("ep", OFDM),
        ("ep:interpolation=nn", OFDM | {"code_rate": "1/2"}),
        ("sionna-lmmse:csi=perfect", OFDM),
    ],
    ids=str,
)
def test_it_decides_as_the_usual_receiver_does(entry, settings):
    link, samples = samples_of(8, 4.0, **settings)
    usual = Receiver(Entry.parse(entry), link)(samples, 8)
    expected = (usual.payload[0] if usual.payload else usual.llr.swapaxes(1, 2)).ravel() > 0
    llr = CompilableReceiver(Entry.parse(entry), link)(samples.y, samples.h, samples.no)
    wrong = np.sum(expected != samples.sent[0].payload.ravel())
    assert wrong > 20
    assert np.sum((array(llr).ravel() > 0) != expected) < 0.05 * wrong


@pytest.mark.slow
def test_sim_ber_compiles_a_coded_link_with_slots():
    frameworks.load().seed(0)
    from sionna.phy.utils import sim_ber

    model = LinkModel("sionna-lmmse", **OFDM, code_rate="1/2")
    _, bler = sim_ber(model, [-15.0, 25.0], 30, 1, graph_mode="xla", verbose=False)
    assert array(bler).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("entry", "named"),
    [("ep:csi=adaptive", "csi adaptive"), ("ep:interpolation=lmmse", "interpolation lmmse")],
)
def test_what_runs_outside_tensorflow_is_refused(entry, named):
    with pytest.raises(ValueError, match=f"with {named}, which .* use graph_mode='graph'"):
        CompilableReceiver(Entry.parse(entry), Link(one_link(**OFDM)))
