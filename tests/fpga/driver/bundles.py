import json

from pynq_snn.fpga.boards import load_board
from pynq_snn.fpga.driver import bundle
from pynq_snn.fpga.emulator.hwh import minimal_hwh
from pynq_snn.snn.overlay import load_parameters


def write_board(folder, name, **changes):
    """A user's board, made from the AUP-ZU3's file. A change to None removes its key."""
    facts = json.loads(load_board("aup-zu3").text) | {"image_names": [name]} | changes
    path = folder / name / "board.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({key: value for key, value in facts.items() if value is not None}))
    return path


def write_mock_bundle(path, parameters=None, slowdown=1, **files):
    parameters = parameters or load_parameters("pynq-z2")
    contents = {
        bundle.BIT: files.get(
            "bit", f"no bitstream, for the {parameters.design.board.part}".encode()
        ),
        bundle.HWH: files.get("hwh", minimal_hwh(parameters.design)),
        bundle.REPORT: b"",
    }
    return bundle.write_bundle(path, parameters, contents, {}, slowdown=slowdown).path
