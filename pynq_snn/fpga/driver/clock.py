"""The fabric's clock.

pynq 3 copies two divisors from the .hwh, which suit the PLL that Vivado assumed. pynq 4 takes the
nearest frequency, which may be too high. Both guess the crystal. So the driver sets the clock.
"""

import math
from typing import Any

from pynq_snn.common.extras import require
from pynq_snn.errors import warn
from pynq_snn.fpga.design import Design

_FIRST_DIVISOR_SHIFT = 8
_MAX_DIVISOR = 63
_TOLERANCE = 1e-3


def set_clock(device: Any, design: Design, crystal_hertz: float) -> None:
    """As near the design's clock as the board's IO PLL allows, and never above it."""
    pynq, registers = require("pynq"), design.board.chips.clock
    control = pynq.MMIO(registers.pll, device=device).read()
    pll = crystal_hertz * (control >> registers.multiplier_shift & 127)
    pll /= 2 if control & registers.halving else 1
    ratio = pll / design.clock_hertz * (1 - _TOLERANCE)
    second = math.ceil(ratio / _MAX_DIVISOR)
    first = math.ceil(ratio / second)
    divisors = first << _FIRST_DIVISOR_SHIFT | second << registers.second_divisor_shift
    # The source's bits are left at 0, which selects the IO PLL in both families.
    pynq.MMIO(registers.clock, device=device).write(0, divisors | registers.enable)
    if (hertz := pll / (first * second)) < design.clock_hertz * (1 - _TOLERANCE):
        warn(
            f"this board's PLL runs at {pll / 1e6:.0f} MHz, so the overlay runs at "
            f"{hertz / 1e6:.5g} MHz and not {design.clock_hertz / 1e6:.5g}"
        )
