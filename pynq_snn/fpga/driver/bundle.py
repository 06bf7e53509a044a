"""A built overlay as one zip file, and where such files are kept."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pynq_snn.errors import FileError, HardwareError, SettingsError, warn
from pynq_snn.fpga.boards import (
    BOARD_FILE,
    BOARD_NAME,
    Board,
    is_packaged,
    parse_board,
    search_folders,
)
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver.block_design import description_faults
from pynq_snn.fpga.driver.fabric import Bitstream
from pynq_snn.fpga.workload import KernelParameters, P_co, ParameterLoader
from pynq_snn.storage.atomic import atomic_write
from pynq_snn.version import __version__

BIT, HWH, REPORT, MANIFEST = "overlay.bit", "overlay.hwh", "report.txt", "parameters.json"

_FORMAT = 1
# The largest Zynq's bitstream has 45 MB.
_MAX_MEMBER_BYTES = 64 << 20
_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, RecursionError)

# What this process has checked. A board takes seconds over the checksums.
_unpacked: set[Path] = set()


@dataclass(frozen=True, kw_only=True)
class Bundle:
    path: Path
    kernel: str
    board: str
    # As `load_parameters` takes them.
    options: Mapping[str, int]
    # What the kernel will say of itself.
    identity: Mapping[str, int]
    # Loops that missed their initiation interval, and were accepted, with the interval reached.
    accepted: Mapping[str, int]
    # What the build gave up of the speed or the size that it was asked for, in words.
    given_up: Sequence[str]
    # A bound on how many times more cycles than modelled the kernel takes.
    slowdown: int
    checksums: Mapping[str, str]

    def parameters(self, load: ParameterLoader[P_co]) -> P_co:
        """The parameters that it was built with, if this release can drive it."""
        try:
            parameters = load(self.board, "default", **self.options)
        except (SettingsError, TypeError) as error:
            raise self._stale(str(error)) from None
        wanted = parameters.design.identity
        if other := [
            k for k in {**wanted, **self.identity} if wanted.get(k) != self.identity.get(k)
        ]:
            raise self._stale(f"it differs in {', '.join(other)}")
        return parameters

    def own_board(self) -> Board | None:
        """The description that it brings of a board which the package does not have."""
        if is_packaged(self.board) or BOARD_FILE not in self.checksums:
            return None
        return parse_board(self.board, f"{BOARD_FILE} in {self.path}", self.read(BOARD_FILE))

    def require(self, board: str, kernel: str) -> None:
        if (self.board, self.kernel) != (board, kernel):
            raise FileError(
                f"{self.path} holds the {self.kernel} kernel for the {self.board}; remove it, and "
                "install bundles with `pynq-snn overlay install`"
            )

    def read(self, name: str) -> bytes:
        data = _member(self.path, name)
        if _checksum(data) != self.checksums[name]:
            raise FileError(f"{name} in {self.path} is not the one that was built; copy it again")
        return data

    def verify(self, design: Design) -> None:
        """Check everything that can be checked without an FPGA."""
        self.read(REPORT)
        # The header of a .bit names its part, without the "xc" and the speed grade.
        part = design.board.part.removeprefix("xc").partition("-")[0]
        if part.encode() not in self.read(BIT)[:512]:
            raise FileError(f"{self.path} holds no bitstream for the {self.board}'s {part}")
        if faults := description_faults(self.read(HWH), design):
            raise self._stale(faults[0])

    def unpack(self, design: Design) -> Bitstream:
        """pynq remembers the path of what it loaded, so each build keeps a path of its own."""
        build = _checksum(repr((self.checksums, self.options, self.slowdown)).encode())
        name = f"pynq_snn_{self.kernel}_{build[:12]}.bit"
        path = _made(search_folders()[0] / "unpacked") / name
        if path in _unpacked and path.is_file():
            return Bitstream(path, design, self.slowdown)
        self.verify(design)
        for member, target in ((HWH, path.with_suffix(".hwh")), (BIT, path)):
            if not target.is_file() or _checksum(target.read_bytes()) != self.checksums[member]:
                with atomic_write(target) as file:
                    file.write(self.read(member))
        _unpacked.add(path)
        return Bitstream(path, design, self.slowdown)

    def install(self) -> Path:
        target = _made(search_folders()[0] / self.board) / f"{self.kernel}.zip"
        data = self.path.read_bytes()
        if board := self.own_board():
            _install_board(board, target.with_name(BOARD_FILE))
        with atomic_write(target) as file:
            file.write(data)
        return target

    def _stale(self, reason: str) -> HardwareError:
        return HardwareError(
            f"{self.path} is stale: it was not built for pynq_snn {__version__} ({reason}). "
            f"Rebuild it with `make bitstream BOARD={self.board} KERNEL={self.kernel}`"
        )


def bundle_paths(board: str, kernel: str) -> list[Path]:
    """Those that exist. The first is the one in use."""
    paths = [folder / board / f"{kernel}.zip" for folder in search_folders()]
    return [path for path in paths if path.is_file()]


def find_bundle(board: str, kernel: str) -> Bundle | None:
    for path in bundle_paths(board, kernel):
        bundle = read_bundle(path)
        bundle.require(board, kernel)
        return bundle
    return None


def read_bundle(path: Path) -> Bundle:
    try:
        manifest = json.loads(_member(path, MANIFEST))
        if manifest["format"] > _FORMAT:
            raise FileError(f"{path} is from a newer pynq_snn ({manifest['version']}); upgrade")
        if not BOARD_NAME.fullmatch(manifest["board"]) or not str.isalnum(manifest["kernel"]):
            raise ValueError("unknown board or kernel")
        given_up, slowdown = manifest.get("given_up", []), manifest.get("slowdown", 1)
        if not isinstance(given_up, list) or type(slowdown) is not int or slowdown < 1:
            raise ValueError("given_up is a list, and slowdown a whole number from 1")
        members = (BIT, HWH, REPORT, *{BOARD_FILE}.intersection(manifest["checksums"]))
        return Bundle(
            path=path,
            kernel=manifest["kernel"],
            board=manifest["board"],
            options=_numbers(manifest["options"]),
            identity=_numbers(manifest["identity"]),
            accepted=_numbers(manifest["accepted"]),
            given_up=[str(line) for line in given_up],
            slowdown=slowdown,
            checksums={name: manifest["checksums"][name] for name in members},
        )
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise _not_a_bundle(path, f"its {MANIFEST} is wrong: {error}") from None


def write_bundle(
    path: Path,
    parameters: KernelParameters,
    files: Mapping[str, bytes],
    accepted: Mapping[str, int],
    *,
    given_up: Sequence[str] = (),
    slowdown: int = 1,
) -> Bundle:
    """`files` holds `BIT`, `HWH` and `REPORT`."""
    design, options = parameters.design, parameters.to_dict()
    files = {**files, BOARD_FILE: design.board.text}
    manifest = {
        "format": _FORMAT,
        "version": __version__,
        "kernel": design.kernel,
        "board": options.pop("board"),
        "options": options,
        "identity": design.identity,
        "accepted": dict(accepted),
        "given_up": list(given_up),
        "slowdown": slowdown,
        "checksums": {name: _checksum(data) for name, data in files.items()},
    }
    _made(path.parent)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest, indent=2))
        for name, data in files.items():
            archive.writestr(name, data)
    return read_bundle(path)


def _install_board(board: Board, target: Path) -> None:
    if target.is_file() and target.read_bytes() != board.text:
        kept = target.replace(target.with_suffix(".old.json"))
        warn(f"the bundle's {BOARD_FILE} differs from the one that was here, which is now {kept}")
    with atomic_write(target) as file:
        file.write(board.text)


def _member(path: Path, name: str) -> bytes:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            data = member.read(_MAX_MEMBER_BYTES + 1)
    except KeyError:
        raise _not_a_bundle(path, f"it has no {name}") from None
    except _UNREADABLE as error:
        raise _not_a_bundle(path, str(error)) from None
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror or error}") from None
    if len(data) > _MAX_MEMBER_BYTES:
        raise _not_a_bundle(path, f"its {name} is larger than any board's")
    return data


def _not_a_bundle(path: Path, reason: str) -> FileError:
    return FileError(
        f"{path} is not a whole overlay bundle ({reason}); use the .zip that `make bitstream` wrote"
    )


def _numbers(values: Any) -> dict[str, int]:
    if not isinstance(values, dict) or not all(type(value) is int for value in values.values()):
        raise ValueError("expected names with whole numbers")
    return values


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"cannot make the folder {folder}: {error.strerror}. Run as root, or name another "
            "place for overlays in $PYNQ_SNN_OVERLAYS"
        ) from None
    return folder
