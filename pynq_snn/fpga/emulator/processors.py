"""The processing systems of the emulated boards, from AMD's manuals (UG585 and UG1087).

Nothing here comes from the driver, so that a wrong constant of the driver's shows.
"""

from pathlib import Path

from pynq_snn.fpga.boards import Board


class Processor:
    """Its clock registers, and what its Linux says of it."""

    arch: str
    # What its first master port reaches of the fabric.
    fabric_window: range
    # Where the system's contiguous memory begins.
    first_buffer: int

    def __init__(self, board: Board) -> None:
        self.board = board
        self.crystal_hertz = board.crystal_hertz
        # By address.
        self.registers: dict[int, int] = {}
        self.boot()

    def boot(self, pll_hertz: float | None = None) -> None:
        """Set the clocks as a boot loader does."""
        raise NotImplementedError

    @property
    def clock_hertz(self) -> float:
        """Of the fabric."""
        raise NotImplementedError

    def write_system(self, root: Path) -> None:
        """The files in which Linux describes the board."""
        name = (*self.board.image_names, self.board.name)[0]
        files = {"proc/device-tree/chosen/pynq_board": f"{name}\0".encode(), **self._files()}
        for path, content in files.items():
            (root / path).parent.mkdir(parents=True, exist_ok=True)
            (root / path).write_bytes(content)

    def _files(self) -> dict[str, bytes]:
        raise NotImplementedError


class Zynq7000(Processor):
    arch = "armv7l"
    fabric_window = range(0x4000_0000, 0x8000_0000)
    first_buffer = 0x1000_0000

    _ARM_PLL_CTRL, _DDR_PLL_CTRL, _IO_PLL_CTRL = 0xF800_0100, 0xF800_0104, 0xF800_0108
    _FPGA0_CLK_CTRL = 0xF800_0170

    def boot(self, pll_hertz: float | None = None) -> None:
        plls = {self._ARM_PLL_CTRL: 1.3e9, self._DDR_PLL_CTRL: 1.05e9}
        for address, hertz in {**plls, self._IO_PLL_CTRL: pll_hertz or 1e9}.items():
            self.registers[address] = round(hertz / self.crystal_hertz) << 12
        self.registers[self._FPGA0_CLK_CTRL] = 0x0010_1800

    @property
    def clock_hertz(self) -> float:
        control = self.registers[self._FPGA0_CLK_CTRL]
        sources = (self._IO_PLL_CTRL, self._IO_PLL_CTRL, self._ARM_PLL_CTRL, self._DDR_PLL_CTRL)
        multiplier = self.registers[sources[control >> 4 & 3]] >> 12 & 127
        return self.crystal_hertz * multiplier / ((control >> 8 & 63) * (control >> 20 & 63))

    def _files(self) -> dict[str, bytes]:
        crystal = self.crystal_hertz.to_bytes(4, "big")
        die = {"xc7z020": b"0x7\n", "xc7z045": b"0x11\n"}.get(self.board.part[:7], b"")
        return {
            "proc/device-tree/compatible": b"xlnx,zynq-7000\0",
            "proc/device-tree/axi/slcr@f8000000/clkc@100/ps-clk-frequency": crystal,
            "sys/devices/soc0/soc_id": die,
        }


class UltraScale(Processor):
    arch = "aarch64"
    fabric_window = range(0xA000_0000, 0xB000_0000)
    # In the upper DDR on every board, even one without any, so that a short address shows.
    first_buffer = 0x8_1000_0000

    _IOPLL_CTRL, _RPLL_CTRL, _PL0_REF_CTRL = 0xFF5E_0020, 0xFF5E_0030, 0xFF5E_00C0
    _DIV2, _CLKACT = 1 << 16, 1 << 24

    def boot(self, pll_hertz: float | None = None) -> None:
        for address, hertz in {self._IOPLL_CTRL: pll_hertz or 1.5e9, self._RPLL_CTRL: 8e8}.items():
            self.registers[address] = round(2 * hertz / self.crystal_hertz) << 8 | self._DIV2
        # Switched off, and from the RPLL: a driver can count on neither.
        self.registers[self._PL0_REF_CTRL] = 0x0001_0802

    @property
    def clock_hertz(self) -> float:
        control = self.registers[self._PL0_REF_CTRL]
        pll = self.registers[self._RPLL_CTRL if control & 7 else self._IOPLL_CTRL]
        hertz = self.crystal_hertz * (pll >> 8 & 127) / (2 if pll & self._DIV2 else 1)
        return hertz / ((control >> 8 & 63) * (control >> 16 & 63)) * bool(control & self._CLKACT)

    def _files(self) -> dict[str, bytes]:
        return {
            "proc/device-tree/compatible": b"xlnx,zynqmp-emulated\0xlnx,zynqmp\0",
            "proc/device-tree/pss_ref_clk/clock-frequency": self.crystal_hertz.to_bytes(4, "big"),
        }


def processor_of(board: Board) -> Processor:
    return (Zynq7000 if board.part.startswith("xc7z") else UltraScale)(board)
