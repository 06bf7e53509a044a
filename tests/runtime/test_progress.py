"""Long calls show a bar in a notebook, with no argument and no widget."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import pynq_snn
from pynq_snn.common import progress
from pynq_snn.common.progress import progress_bar
from tests.networks import IMAGES, LABELS, SERIES, network


class Cell:
    """Stands for a kernel's display."""

    def __init__(self):
        self.shown, self._changed = [], threading.Condition()

    def display(self, bundle, **_):
        return self

    def update(self, bundle, **_):
        with self._changed:
            self.shown.append(bundle["text/html"])
            self._changed.notify_all()

    def wait_for(self, words):
        with self._changed:
            assert self._changed.wait_for(lambda: words in "".join(self.shown), 30), self.shown


@pytest.fixture
def cell(monkeypatch):
    cell, shell = Cell(), SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", cell)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.001)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.001)
    monkeypatch.delenv("PYNQ_SNN_PROGRESS", raising=False)
    return cell


@pytest.fixture
def bars(cell, monkeypatch):
    """The tasks that were given a bar."""
    tasks, drawing = [], progress._drawing
    monkeypatch.setattr(
        progress, "_drawing", lambda s, task: tasks.append(task) or drawing(s, task)
    )
    return tasks


def test_a_bar_counts_names_slow_inner_work_and_goes(cell):
    with progress_bar("sorting <x>", 8, "cards") as advance:
        advance(2)
        cell.wait_for("sorting &lt;x&gt;: 2 of 8 cards")
        assert 'value="0.250"' in cell.shown[-1]
        with progress_bar("shuffling") as inner:
            assert inner is None
            cell.wait_for("shuffling")
    assert cell.shown[-1] == ""


def test_an_interrupted_call_takes_its_bar_away(cell):
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt), progress_bar("waiting"):
        cell.wait_for("waiting")
        raise KeyboardInterrupt
    assert cell.shown[-1] == "" and threading.active_count() <= threads
    with progress_bar("next") as advance:
        assert advance


def test_a_run_counts_its_samples_and_keeps_its_result(bars, monkeypatch):
    digest = network().run(IMAGES).digest
    assert (bars[-1].name, bars[-1].done, bars[-1].total) == ("running", len(IMAGES), len(IMAGES))
    bars.clear()
    monkeypatch.setenv("PYNQ_SNN_PROGRESS", "0")
    assert network().run(IMAGES).digest == digest and not bars


def test_only_the_outermost_call_has_a_bar(bars):
    pynq_snn.sweep(network(), IMAGES, LABELS, grid={"steps": [2, 3, 4]})
    assert [(bar.name, bar.done) for bar in bars] == [("sweeping", 3)]
    bars.clear()
    pynq_snn.tune(network(), IMAGES, max_loss=50)
    assert [bar.name for bar in bars] == ["tuning"] and bars[0].done >= len(IMAGES)


def test_a_frame_a_worker_and_a_callers_own_function_get_no_bar(bars):
    with network().runner() as runner, network().runner(encoding="spikes") as series:
        bars.clear()
        runner.run(IMAGES[0])
        runner.run(IMAGES[0], record_spikes=True)
        series.run(SERIES[0])
        with ThreadPoolExecutor(1) as pool:
            pool.submit(runner.run, IMAGES).result()
        counts = []
        runner.run(IMAGES, progress=counts.append)
    assert sum(counts) == len(IMAGES) and not bars


def test_a_script_gets_no_bar_even_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar("running") as advance:
        assert advance is None
