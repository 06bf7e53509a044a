"""What a build is asked for, and the files and Tcl variables that follow from it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pynq_snn.errors import SettingsError
from pynq_snn.fpga import interface
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver import block_design
from pynq_snn.fpga.workload import KernelParameters
from scripts.bitstream.tools import BuildError

TCL_FOLDER = Path(__file__).resolve().parents[2] / "vivado"
SOURCE_FOLDER = "source"
DEFAULT_STRATEGY = "Performance_Explore"
# Vitis' own default.
DEFAULT_UNCERTAINTY = 27
DEFAULT_COSIM_HOURS = 4


@dataclass(frozen=True, kw_only=True)
class Build:
    parameters: KernelParameters
    folder: Path
    # Whether to stop, where the build could go on with a slower clock or a smaller design.
    strict: bool = False
    # The longest initiation interval that a loop may reach. None accepts any.
    accept_interval: int | None = None
    cosim_hours: float = DEFAULT_COSIM_HOURS
    # Where Vivado looks for board files, beside its own folder.
    board_files: tuple[Path, ...] = ()
    skip_cosim: bool = False
    uncertainty: int = DEFAULT_UNCERTAINTY
    strategy: str = DEFAULT_STRATEGY
    jobs: int = 4

    @property
    def design(self) -> Design:
        return self.parameters.design

    @property
    def options(self) -> dict[str, int]:
        return {name: value for name, value in self.parameters.to_dict().items() if name != "board"}

    def changed(self, options: Mapping[str, int]) -> "Build":
        return replace(self, parameters=replace(self.parameters, **options))  # type: ignore[type-var]

    def accepts(self, options: Mapping[str, int]) -> bool:
        """Whether the kernel can be built with these options."""
        try:
            self.changed(options)
        except SettingsError:
            return False
        return True

    @cached_property
    def sources(self) -> dict[str, bytes]:
        """All in one folder, since Vitis resolves include paths differently in each stage."""
        files = {name: text.encode() for name, text in self.design.generated().items()}
        for folder in self.design.include_folders:
            for path in sorted(filter(Path.is_file, folder.iterdir())):
                if path.name in files:
                    raise BuildError(f"two of the kernel's files are named {path.name}; rename one")
                files[path.name] = path.read_bytes()
        return files

    def kernel_variables(self) -> dict[str, object]:
        """For kernel.tcl."""
        design = self.design
        return {
            "top": design.top,
            "kernel_vlnv": block_design.kernel_vlnv(design),
            "source": f"{SOURCE_FOLDER}/top.cpp",
            "testbench": f"{SOURCE_FOLDER}/testbench.cpp",
            "cflags": "-std=c++14",
            "part": design.board.part,
            "clock_ns": design.clock_divisor,
            "uncertainty_percent": self.uncertainty,
        }

    def design_variables(self) -> dict[str, object]:
        """For block_design.tcl."""
        design, board = self.design, self.design.board
        memory_ports: dict[int, list[str]] = {}
        for master, port in block_design.memory_masters().items():
            memory_ports.setdefault(port, []).append("/".join(master))
        addresses = block_design.addresses(board.chips)
        return {
            "family": board.family,
            "part": board.part,
            # Any version of the board's files.
            "board_parts": f"{board.board_part.rpartition(':')[0]}:*" if board.board_part else "",
            "board_files": self.board_files,
            "processor_settings": board.processor_settings,
            "fan_pin": board.fan_pin or "",
            "memory_bytes": board.memory_mebibytes << 20,
            "clock_mhz": f"{design.clock_hertz / 1e6:.6f}",
            "kernel": block_design.KERNEL,
            "kernel_vlnv": block_design.kernel_vlnv(design),
            "kernel_address": hex(addresses[block_design.KERNEL]),
            "control_port": f"s_axi_{interface.CONTROL_BUNDLE}",
            "stream_port": interface.STREAM_PORT,
            "dma": block_design.DMA,
            "dma_vlnv": block_design.DMA_VLNV,
            "dma_address": hex(addresses[block_design.DMA]),
            "dma_settings": block_design.dma_settings(board.chips),
            "address_range": hex(block_design.ADDRESS_RANGE),
            "memory_ports": memory_ports,
        }

    def implementation_variables(self) -> dict[str, object]:
        """For implement.tcl."""
        return {"strategy": self.strategy, "board_files": self.board_files}


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
