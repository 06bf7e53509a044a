"""The fabric's clock.

pynq copies two divisors from the .hwh, which suit the PLL that Vivado assumed, and it takes every
crystal to be 50 MHz. So the driver reads the PLL that the board really has.
"""

import math
from typing import Any

from pynq_snn.common.extras import require
from pynq_snn.errors import warn
from pynq_snn.fpga.design import Design

CRYSTAL_HERTZ = {"zc706": 100e6 / 3, "pynq-z2": 50e6}

SLCR, SLCR_BYTES = 0xF800_0000, 512
ARM_PLL, DDR_PLL, IO_PLL, FCLK0 = 0x100, 0x104, 0x108, 0x170
MULTIPLIER_SHIFT = 12

_SOURCES = (IO_PLL, IO_PLL, ARM_PLL, DDR_PLL)
_MAX_DIVISOR = 63
_TOLERANCE = 1e-3


def set_clock(device: Any, design: Design) -> None:
    """As near the design's clock as the PLL allows, and never above it."""
    pynq = require("pynq")
    registers = pynq.MMIO(SLCR, SLCR_BYTES, device=device)
    source = _SOURCES[registers.read(FCLK0) >> 4 & 3]
    pll = CRYSTAL_HERTZ[design.board.name] * (registers.read(source) >> MULTIPLIER_SHIFT & 127)
    ratio = pll / design.clock_hertz - _TOLERANCE
    second = math.ceil(ratio / _MAX_DIVISOR)
    first = math.ceil(ratio / second)
    pynq.Clocks.set_pl_clk(0, first, second)
    if (hertz := pll / (first * second)) < design.clock_hertz * (1 - _TOLERANCE):
        warn(
            f"this board's PLL runs at {pll / 1e6:.0f} MHz, so the overlay runs at "
            f"{hertz / 1e6:.5g} MHz and not {design.clock_hertz / 1e6:.5g}"
        )
