"""The notebooks run to their end in a real kernel, with only their own extra and with others."""

import shutil
from pathlib import Path

import pytest

from pynq_snn import zoo

nbformat = pytest.importorskip("nbformat", reason="needs the dev extra")
nbclient = pytest.importorskip("nbclient", reason="needs the dev extra")

from nbclient.exceptions import CellExecutionError  # noqa: E402
from nbclient.output_widget import OutputWidget  # noqa: E402

pytestmark = [pytest.mark.slow, pytest.mark.timeout(300)]

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))
# No test may open a real camera.
CAMERAS = ("cv2", "neuromorphic_drivers", "event_camera_drivers")
EXTRAS = (
    *("torch", "snntorch", "onnx", "onnxruntime", "tflite", "ai_edge_litert"),
    *("nir", "faery", "h5py", "pynq"),
)
# Edits that spare the tests' time, made in any notebook that has the text.
SHORTER = {
    "sleep(1 / 30)": "pass",
    "part[:30]": "part[:2]",
    "images[:32]": "images[:2]",
    "run(images[:500]": "run(images[:50]",
    "accuracy(labels[:500])": "accuracy(labels[:50])",
    "[2, 4, 8, 16, 32]": "[2, 4]",
}


class OutputWithoutEcho(OutputWidget):
    """nbclient's own sends each output back to the kernel, and can then miss the cell's reply.

    jupyter_client sends through a blocking shadow of the asyncio socket on which nbclient awaits
    the reply. If the reply has just arrived, the send consumes ZeroMQ's edge-triggered signal of
    it, and the wait goes on until its time limit.
    """

    def sync_state(self):
        pass


def run_cells(cells, folder):
    """The outputs of some cells. Those of their widgets count too."""
    notebook = nbformat.v4.new_notebook(cells=cells)
    # At a limit of its own nbclient looks once more, and may pass. pytest's limit always fails.
    client = nbclient.NotebookClient(
        notebook, timeout=None, iopub_timeout=300, raise_on_iopub_timeout=True
    )
    client.widget_registry["@jupyter-widgets/output"]["OutputModel"] = OutputWithoutEcho
    client.execute(cwd=str(folder))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    for widgets in notebook.metadata.get("widgets", {}).values():
        for widget in widgets["state"].values():
            outputs += widget["state"].get("outputs", [])
    errors = [output["ename"] for output in outputs if output["output_type"] == "error"]
    assert not errors, errors
    return outputs


def execute(name, folder, without=(), edits=None, first="", then=""):
    """Run a notebook with some packages hidden, and some of its text replaced as a user would."""
    shutil.copytree(FOLDER, folder, dirs_exist_ok=True)
    cells = nbformat.read(folder / f"{name}.ipynb", as_version=4).cells
    assert not any(cell.get("outputs") for cell in cells), "commit it without outputs"
    assert all(any(old in cell.source for cell in cells) for old in edits or ())
    for old, new in (SHORTER | (edits or {})).items():
        for cell in cells:
            cell.source = cell.source.replace(old, new)
    hide = f"import sys; sys.modules.update(dict.fromkeys({(*CAMERAS, *without)!r}))\n"
    code = nbformat.v4.new_code_cell
    outputs = run_cells([code(hide + first), *cells, code(then)], folder)
    assert "SnnWarning" not in printed(outputs)
    return outputs


def printed(outputs):
    return "".join(output.get("text", "") for output in outputs)


def tables(outputs):
    shown = [output.get("data", {}).get("text/html", "") for output in outputs]
    return [html for html in shown if "<table" in html]


def pictures(outputs):
    return sum("image/png" in output.get("data", {}) for output in outputs)


WITH_ITS_OWN_EXTRA = {
    "1-getting-started": (3, "times fewer synaptic updates than DET"),
    "2-how-psp-works": (5, "Backend: cpu"),
    "3-your-own-model": (2, "Nothing was converted", "'onnx' extra", "'tflite' extra", "Saved"),
    "4-the-overlay": (1, "counts no cycles", "'emulator' extra"),
    "5-spike-timing-and-events": (3, "this is motion.snn", "Seen moving: right left down up"),
    "6-spike-by-spike": (2, "Backend: cpu"),
    "7-live-loop": (4, "There is no camera", "There is no event camera"),
}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_with_only_its_own_extra(name, tmp_path):
    outputs = execute(name, tmp_path, EXTRAS)
    drawn, *phrases = WITH_ITS_OWN_EXTRA[name]
    assert pictures(outputs) == drawn
    for phrase in ("Backend: cpu", *phrases):
        assert phrase in printed(outputs)


def test_your_own_model_converts_each_format_and_keeps_your_file(tmp_path):
    for package in ("onnx", "tflite", "snntorch"):
        pytest.importorskip(package)
    (tmp_path / "my-network.snn").write_text("mine")
    check = "assert abs(before - after) < 0.02 and after > 0.7"
    outputs = execute("3-your-own-model", tmp_path, then=check)
    text = printed(outputs)
    assert "Float model: 99.0% on 500" in text and "TFLite model: 99.0%" in text
    assert "snnTorch module" in text and pictures(outputs) == 3
    assert "Nothing was saved" in text and (tmp_path / "my-network.snn").read_text() == "mine"


def test_your_own_model_is_never_swapped_for_the_example(tmp_path):
    shutil.copy(zoo.DEMO_MODEL, tmp_path / "mine.onnx")
    with pytest.raises(CellExecutionError, match="Install the 'onnx' extra"):
        execute("3-your-own-model", tmp_path, EXTRAS, {"model = EXAMPLE": "model = 'mine.onnx'"})
    assert not (tmp_path / "my-network.snn").exists()


def test_the_saved_tflite_file_is_the_demo_model():
    pytest.importorskip("ai_edge_litert")
    from scripts.training import demo_tflite

    assert demo_tflite.PATH.read_bytes() == demo_tflite.content()


def test_the_saved_motion_network_is_the_notebooks_nir_graph(tmp_path):
    pytest.importorskip("nir")
    check = "assert nir and pynq_snn.load('motion.snn').run(recordings).digest == result.digest"
    outputs = execute("5-spike-timing-and-events", tmp_path, then=check)
    assert "Seen moving: right left down up" in printed(outputs)


# One trial of the self-test is enough here, and the titles of the charts are kept.
SHORT_AND_WATCHED = """
from matplotlib.axes import Axes
from pynq_snn.health import selftest
selftest.cases = lambda kernel, cases=selftest.cases: list(cases(kernel))[: kernel == "snn"]
titles, set_title = [], Axes.set_title
Axes.set_title = lambda ax, title: titles.append(title) or set_title(ax, title)
"""


def test_every_table_and_chart_of_the_overlay_is_of_the_chosen_board(tmp_path):
    pytest.importorskip("pynq", reason="needs the emulator extra")
    edits = {"BOARD = None": "BOARD = 'pynq-z2'"}
    check = "assert len(titles) == 4 and all('pynq-z2' in title for title in titles), titles"
    outputs = execute("4-the-overlay", tmp_path, edits=edits, first=SHORT_AND_WATCHED, then=check)
    assert "Backend: emulator" in printed(outputs) and len(tables(outputs)) == 3
    assert all("pynq-z2" in html and "zc706" not in html for html in tables(outputs))


MOCK_CAMERAS = """
from unittest.mock import Mock
import numpy as np, pynq_snn.api

def photograph(digit):
    paper = 200 - np.pad(np.kron(digit, np.ones((17, 17))), ((2, 2), (82, 82))) / 2
    return True, np.dstack([paper] * 3).astype(np.uint8)

webcam, shown = Mock(), pynq_snn.mnist_sample()[0][[3, 2, 1]]
webcam.read.side_effect = [*map(photograph, shown), KeyboardInterrupt]
sys.modules["cv2"] = Mock(VideoCapture=Mock(return_value=webcam))

def bar(place):
    events = np.ones(12, [("t", "u8"), ("x", "u2"), ("y", "u2"), ("on", "?")])
    events["t"], events["x"] = 4000 * place, 600 - 40 * place
    events["y"] = 40 * np.arange(12)
    return events

class Sensor(list):
    def dimensions(self):
        return 640, 480

sensor = Sensor([bar(0)[:0], *map(bar, range(8))])
sys.modules["faery"] = Mock(events_stream_from_camera=Mock(return_value=sensor))
runners = pynq_snn.api.Runner = Mock(wraps=pynq_snn.api.Runner)
"""


def test_the_live_loop_reads_cameras_and_lets_go_when_interrupted(tmp_path):
    check = """
assert seen == [0, 1, 2] and runners.call_count == 1
webcam.release.assert_called_once()
assert len(scores) == 8 and DIRECTIONS[scores[-1].argmax()] == "left"
"""
    outputs = execute("7-live-loop", tmp_path, first=MOCK_CAMERAS, then=check)
    assert "There is no" not in printed(outputs)


def test_the_live_loop_plays_a_named_file_or_fails(tmp_path):
    pytest.importorskip("faery")
    write = """
import faery, numpy as np
events = np.zeros(100, faery.EVENTS_DTYPE)
events["t"], events["x"] = 500 * np.arange(100), np.arange(100)
faery.events_stream_from_array(events, (128, 128)).to_file("mine.raw")
"""
    check = """
assert downsample == 8 and times[-1] == 50
import pytest
with pytest.raises(ImportError):
    open_frames("mine.mp4")
"""
    sources = {'VIDEO = EVENTS = "camera"': 'VIDEO, EVENTS = "example", "mine.raw"'}
    outputs = execute("7-live-loop", tmp_path, edits=sources, first=write, then=check)
    assert "There is no" not in printed(outputs)


def test_a_failing_widget_is_caught_and_nothing_is_sent_back(tmp_path, monkeypatch):
    sent = []
    monkeypatch.setattr(OutputWidget, "send", lambda _, message: sent.append(message))
    failing = "from ipywidgets import interact; interact(lambda x: 1 / 0, x=1)"
    with pytest.raises(AssertionError, match="ZeroDivisionError"):
        run_cells([nbformat.v4.new_code_cell(failing)], tmp_path)
    assert not sent
