from pynq_snn.fpga.driver import bundle
from pynq_snn.fpga.emulator.hwh import minimal_hwh
from pynq_snn.snn.overlay import load_parameters


def write_mock_bundle(path, parameters=None, slowdown=1, **files):
    parameters = parameters or load_parameters("pynq-z2")
    contents = {
        bundle.BIT: files.get("bit", b"no bitstream, for the 7z020clg400"),
        bundle.HWH: files.get("hwh", minimal_hwh(parameters.design)),
        bundle.REPORT: b"",
    }
    return bundle.write_bundle(path, parameters, contents, {}, slowdown=slowdown).path
