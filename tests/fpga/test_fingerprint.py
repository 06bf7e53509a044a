"""A bundle goes stale when the kernel's logic changes, and only then."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

from pynq_snn.errors import HardwareError
from pynq_snn.fpga.driver.bundle import read_bundle
from pynq_snn.fpga.fingerprint import logic_checksum
from pynq_snn.runtime.families import KERNELS
from tests.fpga.driver.bundles import write_mock_bundle

TOP = """#include "macros.h"
int step(int a, int b) {  // adds
  PIPELINE(3);
  CYCLES(cost(a, 2));
  if (a) CYCLES(1);
  return TWICE(a) - -b;
}
"""
MACROS = """#define CYCLES(cycles) ((void)0)
#define PIPELINE(stages) _Pragma("HLS PIPELINE II = 1")
#define TWICE(x) (2 * (x))
"""


def checksum(old="", new=""):
    files = {"top.cpp": TOP, "macros.h": MACROS, "golden.h": "int golden;"}
    assert any(old in text for text in files.values())
    return logic_checksum({name: text.replace(old, new) for name, text in files.items()}, "top.cpp")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("// adds", '/* "subtracts"\n */'),
        ("int a, int b", "int a,\n    int b"),
        ("(stages) ", "(stages) \\\n    "),
        ("PIPELINE(3)", "PIPELINE(5)"),
        ("  CYCLES(cost(a, 2));\n", ""),
        ("int golden", "long golden"),
    ],
)
def test_what_vitis_does_not_see_changes_nothing(old, new):
    assert checksum(old, new) == checksum()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("- -b", "--b"),
        ("TWICE(a)", "TWICE(b)"),
        ("2 * (x)", "3 * (x)"),
        ("II = 1", "II = 2"),
        ("  PIPELINE(3);\n", ""),
        ("if (a) CYCLES(1);", "if (a)"),
    ],
)
def test_a_change_of_logic_changes_the_checksum(old, new):
    assert checksum(old, new) != checksum()


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_bundle_is_stale_after_an_edit_to_the_kernel_or_what_it_includes(tmp_path, kernel):
    parameters = KERNELS[kernel]("pynq-z2")
    bundle = read_bundle(write_mock_bundle(tmp_path / "a.zip", parameters))
    folder = shutil.copytree(parameters.design.hls_folder, tmp_path / "hls")

    def load(*arguments, **options):
        return SimpleNamespace(design=replace(parameters.design, hls_folder=folder))

    for header in (folder / kernel / "kernel.h", folder / "common" / "draws.h"):
        text = header.read_text()
        header.write_text(f"// Reworded.\n{text}")
        bundle.parameters(load)
        header.write_text(f"{text}\nint changed;")
        with pytest.raises(HardwareError, match=r"stale.*differs in logic"):
            bundle.parameters(load)
        header.write_text(text)
