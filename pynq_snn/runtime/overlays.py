"""The overlay bundles on this computer."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pynq_snn.errors import FileError, SnnError
from pynq_snn.fpga.boards import assuming, board_names
from pynq_snn.fpga.driver.bundle import Bundle, bundle_paths, read_bundle
from pynq_snn.runtime.families import KERNELS


class Installed(NamedTuple):
    board: str
    kernel: str
    path: Path
    # False where another bundle of the same board and kernel comes first.
    in_use: bool
    # One of these is None.
    bundle: Bundle | None
    problem: str | None


def checked_bundle(path: Path) -> Bundle:
    """A bundle that is whole, and that this release can drive."""
    bundle = read_bundle(path)
    if bundle.kernel not in KERNELS:
        raise FileError(f"{path} holds the kernel {bundle.kernel!r}; upgrade pynq_snn to use it")
    bundle.verify(bundle.parameters(KERNELS[bundle.kernel]).design)
    return bundle


def installable_bundle(path: Path) -> Bundle:
    """A checked bundle, whose board may be one that this computer does not know yet."""
    with assuming(read_bundle(path).own_board()):
        return checked_bundle(path)


def installed_bundles() -> Iterator[Installed]:
    for board in board_names():
        for kernel in KERNELS:
            for rank, path in enumerate(bundle_paths(board, kernel)):
                try:
                    bundle = checked_bundle(path)
                    bundle.require(board, kernel)
                except SnnError as error:
                    yield Installed(board, kernel, path, rank == 0, None, str(error))
                else:
                    yield Installed(board, kernel, path, rank == 0, bundle, None)
