"""Data sets as Tonic has them, of raw events or of frames, wherever data is taken."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn import (
    DataError,
    Dense,
    Graph,
    Input,
    Network,
    Population,
    Settings,
    SnnWarning,
    bin_events,
)
from tests.conversion.modules.helpers import nn, snn, torch
from tests.runtime.test_events import SHAPE, recording

nir = pytest.importorskip("nir")
pytestmark = pytest.mark.filterwarnings("error::pynq_snn.SnnWarning")

# Each output counts the events of one column.
NETWORK = Network(
    Graph(
        Input(SHAPE, kind="counts", max_count=255),
        [Population("output", 3, threshold=8)],
        [Dense("input", "output", np.tile(np.eye(3, dtype=int), 6))],
    ),
    Settings(encoding="spikes", steps=None),
)
EVENTS = [recording(6 + 3 * (seed % 4), seed) for seed in range(10)]
for k, events in enumerate(EVENTS):
    events["x"][::2] = k % 3
BINNED = bin_events(EVENTS, SHAPE)
FRAMES = [BINNED[k][:length] for k, length in enumerate(BINNED.lengths)]
EXPECTED = NETWORK.run(BINNED)
# All but the first are right.
LABELS = [k % 3 if k else 1 for k in range(10)]


class DataSet:
    def __init__(self, samples):
        self.samples = samples

    def __len__(self):
        return len(self.samples)

    def __getitem__(self, index):
        return self.samples[index], LABELS[index]


def padded(batch):
    frames, labels = zip(*batch, strict=True)
    return nn.utils.rnn.pad_sequence([torch.tensor(each) for each in frames]), torch.tensor(labels)


def module():
    torch.manual_seed(0)
    return nn.Sequential(nn.Flatten(), nn.Linear(18, 3), snn.Leaky(0.9, 0.2, init_hidden=True))


def graph():
    return nir.NIRGraph.from_list(
        nir.Flatten({"input": np.array(SHAPE)}, 0, -1),
        nir.Linear(np.random.default_rng(0).normal(size=(3, 18))),
        nir.IF(r=np.ones(3), v_threshold=np.ones(3)),
    )


@pytest.mark.parametrize("samples", [EVENTS, FRAMES], ids=["events", "frames"])
def test_each_sample_keeps_its_length_and_its_label(samples):
    data = DataSet(samples)
    result = NETWORK.run(data)
    assert result.digest == EXPECTED.digest
    assert result.accuracy(data) == result.accuracy(torch.utils.data.DataLoader(data)) == 0.9
    (row,) = pynq_snn.sweep(NETWORK, data, grid={"seed": [1]})
    assert (row["accuracy"], row["mean_steps"]) == (0.9, np.mean(BINNED.lengths))
    with pytest.warns(SnnWarning, match="10 samples cannot show"):
        assert pynq_snn.tune(NETWORK, data, fixed_steps=True).reference.accuracy == 0.9


def test_a_loader_that_shuffles_gives_no_labels():
    with pytest.raises(DataError, match="the loader shuffles"):
        EXPECTED.accuracy(torch.utils.data.DataLoader(DataSet(FRAMES), shuffle=True))


def test_a_sweep_does_not_resume_from_series_of_other_lengths():
    longer = [np.concatenate([FRAMES[0], 0 * FRAMES[0]]), *FRAMES[1:]]
    first, second = (pynq_snn.sweep(NETWORK, d, grid={"seed": [1]})[0] for d in (FRAMES, longer))
    assert first["source"] != second["source"]


@pytest.mark.parametrize(("model", "rules"), [(module, {}), (graph, {"dialect": "nir", "dt": 1.0})])
def test_every_form_calibrates_alike(model, rules):
    loader = torch.utils.data.DataLoader(DataSet(FRAMES), batch_size=3, collate_fn=padded)
    expected = pynq_snn.convert(model(), BINNED, **rules).run(BINNED)
    assert expected.scores.any()
    named = torch.utils.data.DataLoader([{"input": x, "label": 0} for x in BINNED[:]], batch_size=4)
    for data in (EVENTS, FRAMES, DataSet(EVENTS), DataSet(FRAMES), loader, named):
        converted = pynq_snn.convert(model(), data, time_first=data is loader, **rules)
        assert converted.run(BINNED).digest == expected.digest


def test_other_bins_than_the_calibration_had_are_announced(tmp_path):
    pynq_snn.convert(module(), DataSet(EVENTS), bin_us=3000).save(tmp_path / "net.snn")
    saved = pynq_snn.load(tmp_path / "net.snn")
    saved.run(bin_events(EVENTS, SHAPE, bin_us=3000))
    message = "binned with bin_us=1000, but the network was converted with bin_us=3000"
    with pytest.warns(SnnWarning, match=message):
        saved.run(EVENTS)
    with pytest.warns(SnnWarning, match=message), saved.stream() as stream:
        stream.feed(EVENTS[0])
