"""A pipeline that waits for a read does not flush, which the emulator can show on request."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from pynq_snn.fpga.boards import load_board
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.emulator.kernel import KernelError, NativeKernel, Timing
from pynq_snn.fpga.interface import BUFFERS, Action

pytestmark = pytest.mark.slow

# `relay` gets its second word only after `sink` has had its first.
KERNEL = """
#include "config.h"
#include "platform.h"
namespace snn {
using Words = hls::stream<uint64_t>;
inline void source(Words& first, Words& side) {
  first.write(1);
  for (int n = 0; n < 3; ++n) side.write(0);
  first.write(2);
}
inline void relay(Words& first, Words& second) {
  for (int n = 0; n < 2; ++n) { SNN_PIPELINE(3); second.write(first.read()); }
}
inline void sink(Words& second, Words& side, uint32_t& total) {
  total = uint32_t(second.read());
  for (int n = 0; n < 3; ++n) side.read();
  total += uint32_t(second.read());
}
inline void region(uint32_t& total) {
  Words first, second, side;
  SNN_DEPTH(first, 2); SNN_DEPTH(second, 2); SNN_DEPTH(side, 2);
  SNN_DATAFLOW();
  SNN_PROCESS(source, first, side);
  SNN_PROCESS(relay, first, second);
  SNN_PROCESS(sink, second, side, total);
}
inline uint32_t run_kernel(Words&, const uint64_t*, const uint64_t*, const uint64_t*,
                           const uint64_t*, uint64_t*, uint64_t*, const Registers&) {
  uint32_t total;
  region(total);
  return total;
}
}
"""


@pytest.mark.usefixtures("emulator", "unoptimised")
def test_a_deadlock_that_needs_a_held_write_is_found(tmp_path):
    design = Design(kernel="toy", board=load_board("pynq-z2"), clock_divisor=10, options={})
    shutil.copytree(design.hls_folder / "common", tmp_path / "common")
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "kernel.h").write_text(KERNEL)

    def run(timing):
        kernel = NativeKernel(replace(design, hls_folder=tmp_path), timing=timing)
        buffers = {name: np.zeros(1, np.uint64) for name in BUFFERS}
        return kernel.run({"action": Action.RUN}, np.zeros(0, np.uint64), buffers)

    assert run(Timing()).reply == 3
    with pytest.raises(KernelError, match="relay waits on first"):
        run(Timing(holds_writes=True))
