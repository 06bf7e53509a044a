import io

import numpy as np
import pytest

from pynq_snn import SettingsError, plots, sweep
from tests.networks import IMAGES, LABELS, network

pyplot = pytest.importorskip("matplotlib.pyplot", reason="needs the plots extra")


@pytest.fixture(autouse=True)
def every_figure_renders():
    pyplot.switch_backend("agg")
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    pyplot.close("all")


@pytest.fixture(scope="module")
def result():
    return network().run(IMAGES, record_spikes=True, record_potentials=True, early_exit=4)


def test_a_raster_has_a_mark_for_each_spike(result):
    marks = plots.raster(result, "hidden", sample=2).collections[0].get_offsets()
    np.testing.assert_array_equal(marks, np.argwhere(result.spikes["hidden"][2]))


def test_potentials_stop_where_the_sample_did(result):
    sample = int(result.steps.argmin())
    lines = plots.potentials(result, sample=sample).lines
    last = [line.get_ydata()[-1] for line in lines]
    np.testing.assert_array_equal(last, result.scores[sample])


def test_accuracy_has_a_curve_for_each_choice_and_averages_seeds():
    grid = {"propagation": ["det", "psp"], "steps": [8, 2], "seed": [0, 1]}
    rows = sweep(network(), IMAGES, LABELS, grid=grid)
    det, psp = plots.accuracy(rows, "updates").lines
    assert (det.get_label(), psp.get_label()) == ("DET", "PSP")
    assert psp.get_xdata()[-1] == np.mean([row["synaptic_updates"] for row in rows[4:6]])
    assert list(plots.accuracy(rows).lines[0].get_xdata()) == [2, 8]


def test_accuracy_against_energy_has_a_curve_for_each_fraction():
    rows = sweep(network(), IMAGES, LABELS, grid={"on_chip": [0, 1], "steps": [2, 8]})
    far, near = plots.accuracy(rows, "energy").lines
    assert (far.get_label(), near.get_label()) == ("on_chip 0.0", "on_chip 1.0")
    assert list(near.get_xdata()) == [row["modelled_joules"] for row in rows[2:]]
    with pytest.raises(SettingsError, match="energy=True"):
        plots.accuracy(sweep(network(), IMAGES, LABELS, grid={}), "energy")


def test_sorted_weights_end_where_the_bin_says():
    weights = np.abs(network().graph.projections[0].weights[1::2, 3])
    sent = np.count_nonzero(weights > 2.5 / 8 * weights.max())
    ax = plots.sorted_weights(network(), source=3, cluster=1, clusters=2, bins=8, bin=2)
    assert ax.get_legend_handles_labels()[1][0] == f"bin 2 sends {sent} of 15"


def test_cost_has_a_bar_for_each_projection_and_run_whatever_their_names():
    odd = network(name=r"$\nope$")
    runs = {name: odd.run(IMAGES, propagation=name) for name in ("det", "psp")}
    widths = [bar.get_width() for bar in plots.cost(runs).patches]
    assert widths == [c.updates.mean() for run in runs.values() for c in run.counters.values()]


def test_lane_occupancy_comes_from_the_emulator(result):
    with pytest.raises(SettingsError, match="emulator"):
        plots.lane_occupancy(result)
    pytest.importorskip("pynq", reason="needs the emulator extra")
    emulated = network().run(IMAGES, backend="emulator", board="pynq-z2")
    heights = [bar.get_height() for bar in plots.lane_occupancy(emulated).patches]
    assert len(heights) == network().mapping("pynq-z2").facts["lanes"]
    assert 0 < max(heights) <= 100


def test_what_cannot_be_drawn_says_why(result):
    with pytest.raises(SettingsError, match="record_spikes=True"):
        plots.raster(network().run(IMAGES))
    with pytest.raises(SettingsError, match="choose from input, hidden, out"):
        plots.raster(result, "hiden")
    with pytest.raises(SettingsError, match="no sample 12"):
        plots.potentials(result, sample=12)
    with pytest.raises(SettingsError, match="labels"):
        plots.accuracy(sweep(network(), IMAGES, grid={}))


def test_no_line_of_a_draw_crosses_the_legend():
    for bin in (0, 7):
        ax = plots.sorted_weights(network(), clusters=1, bins=8, bin=bin)
        ax.figure.canvas.draw()
        legend = ax.get_legend().get_window_extent()
        assert not any(line.get_window_extent().overlaps(legend) for line in ax.lines)
