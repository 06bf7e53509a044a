"""What the running Linux says of the board that it is on."""

import os
from pathlib import Path
from typing import NamedTuple

from pynq_snn.errors import HardwareError, warn
from pynq_snn.fpga.boards import Board
from pynq_snn.fpga.chips import CHIP_FAMILIES

_TREE = "proc/device-tree"
_FPGA_MANAGER = "sys/class/fpga_manager/fpga0"
_CRYSTAL_TOLERANCE = 0.01


class System(NamedTuple):
    # Of the file system.
    root: Path

    @property
    def is_pynq_image(self) -> bool:
        return (self.root / _TREE / "chosen/pynq_board").is_file()

    def names(self) -> list[str]:
        """What it calls the board, the surest first. There are none where PYNQ is not set up."""
        if not (self.is_pynq_image or (self.root / _FPGA_MANAGER).exists()):
            return []
        # Kria's PYNQ is installed on Ubuntu, and leaves the device tree as it is.
        places = (f"{_TREE}/chosen/pynq_board", "etc/xocl.txt")
        said = [*map(self._text, places), os.environ.get("BOARD", "")]
        return [name for name in said if name] or ["unnamed"] * self.is_pynq_image

    def require_chip(self, board: Board) -> None:
        """On another family, the overlay's registers would be addresses of ordinary memory."""
        compatible = self._text(f"{_TREE}/compatible").split("\0")
        family = next((f for f in CHIP_FAMILIES.values() if f.compatible in compatible), None)
        die = family and family.dies.get(self._text("sys/devices/soc0/soc_id"))
        if family is board.chips and board.part.startswith(die or ""):
            return
        found = die or (family.name if family else f"{compatible[-1] or 'unknown'}, not a Zynq")
        raise HardwareError(
            f"this board's chip is {found}, and a bundle for the {board.name} needs "
            f"{board.part} ({board.family}). Name the right board, or describe this one as "
            "docs/boards.md shows and build a bundle for it"
        )

    def crystal_hertz(self, board: Board) -> int:
        """Linux keeps time by the device tree's figure, so it outranks the board's file."""
        path = next((self.root / _TREE).glob(board.chips.crystal_property), None)
        hertz = int.from_bytes(path.read_bytes(), "big") if path else 0
        expected = f"the {board.name}'s {board.crystal_hertz / 1e6:.5g} MHz"
        if not hertz:
            warn(f"this board's device tree gives no crystal, so the clock assumes {expected}")
        elif abs(hertz / board.crystal_hertz - 1) > _CRYSTAL_TOLERANCE:
            warn(
                f"this board's crystal has {hertz / 1e6:.5g} MHz, not {expected}, so it may be "
                "another board; the clock follows the real crystal"
            )
        return hertz or board.crystal_hertz

    def _text(self, path: str) -> str:
        try:
            return (self.root / path).read_text(errors="replace").strip("\0\n ")
        except OSError:
            return ""
