"""The two families of Zynq chip, as the driver and the build see them."""

from collections.abc import Mapping
from typing import NamedTuple


class ClockRegisters(NamedTuple):
    """Where the IO PLL and the first fabric clock are set."""

    pll: int
    multiplier_shift: int
    # The bit of `pll` that halves its output, if there is one.
    halving: int
    clock: int
    second_divisor_shift: int
    # The bit of `clock` that switches it on, if there is one.
    enable: int


class ChipFamily(NamedTuple):
    name: str
    part_prefixes: tuple[str, ...]
    # In the device tree: the root's "compatible" entry, and a pattern for the crystal's frequency.
    compatible: str
    crystal_property: str
    # Of the processor's first port into the fabric.
    registers_address: int
    address_bits: int
    clock: ClockRegisters
    # The die, by the number that Linux gives as its "soc_id".
    dies: Mapping[str, str]


ZYNQ_7000 = ChipFamily(
    name="zynq-7000",
    part_prefixes=("xc7z",),
    compatible="xlnx,zynq-7000",
    crystal_property="*/slcr@f8000000/clkc@100/ps-clk-frequency",
    registers_address=0x4000_0000,
    address_bits=32,
    clock=ClockRegisters(0xF800_0108, 12, 0, 0xF800_0170, 20, 0),
    dies={
        "0x2": "xc7z010",
        "0x1b": "xc7z015",
        "0x7": "xc7z020",
        "0xc": "xc7z030",
        "0x12": "xc7z035",
        "0x11": "xc7z045",
        "0x16": "xc7z100",
    },
)
ULTRASCALE = ChipFamily(
    name="zynq-ultrascale+",
    part_prefixes=("xczu", "xck2"),
    compatible="xlnx,zynqmp",
    crystal_property="pss[-_]ref[-_]clk/clock-frequency",
    registers_address=0xA000_0000,
    address_bits=64,
    clock=ClockRegisters(0xFF5E_0020, 8, 1 << 16, 0xFF5E_00C0, 16, 1 << 24),
    dies={},
)
CHIP_FAMILIES = {family.name: family for family in (ZYNQ_7000, ULTRASCALE)}
