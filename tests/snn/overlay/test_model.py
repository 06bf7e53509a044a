"""The cycle model's figures are counts, so they are the same on every machine."""

import numpy as np
import pytest

import pynq_snn
from pynq_snn.fpga.emulator.kernel import Timing
from scripts.benchmark_overlay import han_events_per_second, modelled

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("emulator")]


def mnist1(count, name="mnist1", steps=8, **options):
    images = np.asarray(pynq_snn.mnist_sample()[0][:count])
    return modelled(pynq_snn.load(name), images, steps=steps, **options)


def test_set_up_as_the_design_of_han_et_al_it_gives_their_speed():
    assert 6.2e5 <= han_events_per_second() <= 7.3e5


def test_a_slower_memory_costs_cycles():
    for propagation, slower in (
        ("det", Timing(ddr_megabytes_per_second=600)),
        ("det", Timing(overlapped_reads=False)),
        ("psp", Timing(ddr_latency=96)),
        ("psp", Timing(row_miss_nanoseconds=80)),
    ):
        usual, slowed = (
            mnist1(8, on_chip=0.2, timing=timing, propagation=propagation).seconds
            for timing in (None, slower)
        )
        assert slowed > 1.1 * usual


def test_psp_beats_det_when_most_synapses_are_in_ddr():
    det, psp = (mnist1(16, on_chip=0.2, propagation=kind).seconds for kind in ("det", "psp"))
    assert det > 1.3 * psp


def test_independent_draws_take_no_longer():
    even, independent = (
        mnist1(4, on_chip=1, propagation="psp", draws=draws).hardware["busy:deliver"]
        for draws in ("low-discrepancy", "independent")
    )
    assert independent == pytest.approx(even, rel=0.1)


def test_lanes_are_charged_a_cycle_for_each_update_that_they_cannot_share():
    def busy(run):
        return sum(cycles for key, cycles in run.hardware.items() if key.startswith("lane_cycles"))

    images = pynq_snn.mnist_sample()[0][:4]
    for propagation, timing in (("det", Timing(narrow_lanes=True)), ("psp", None)):
        result = pynq_snn.load("mnist1").run(images, steps=8, propagation=propagation)
        run = mnist1(4, on_chip=1, timing=timing, propagation=propagation)
        assert result.synaptic_updates < busy(run) < 1.3 * result.synaptic_updates


def test_asynchronous_lanes_beat_synchronous_ones():
    in_step = mnist1(8, on_chip=1, propagation="psp", timing=Timing(synchronous_lanes=True))
    assert mnist1(8, on_chip=1, propagation="psp").seconds < 0.8 * in_step.seconds


def test_reads_from_ddr_fall_as_the_share_on_chip_rises():
    def reads(on_chip, propagation):
        return mnist1(1, on_chip=on_chip, propagation=propagation).hardware["off_chip_entries"]

    none, fifth, whole = (reads(share, "det") for share in (0, 0.2, 1))
    assert (fifth / none, whole) == (pytest.approx(0.8, abs=0.03), 0)
    assert 0 < 5 * reads(0.2, "psp") < fifth


def test_one_frame_reads_rows_and_a_batch_loads_tables():
    frame, batch = (mnist1(count, steps=4) for count in (1, 16))
    assert frame.hardware["off_chip_entries"] > 0 == batch.hardware["off_chip_entries"]
    assert frame.seconds < mnist1(1, steps=4, on_chip=1).seconds / 2


def test_a_network_that_fits_is_loaded_once():
    first, later = (mnist1(1, "mnist-demo", singly=singly) for singly in (False, True))
    assert later.hardware["command_words"] < 1000 < 20_000 < first.hardware["command_words"]
