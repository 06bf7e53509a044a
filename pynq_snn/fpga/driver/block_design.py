"""The block design's names, addresses and registers, for the driver, the emulator and the build."""

from collections.abc import Iterator
from xml.etree import ElementTree

from pynq_snn.fpga.boards import Board
from pynq_snn.fpga.chips import ULTRASCALE, ChipFamily
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.interface import HP_PORTS, PORTS, REGISTERS

PROCESSOR, KERNEL, DMA = "processor", "kernel", "dma"
ADDRESS_RANGE = 0x1_0000
_DMA_OFFSET = 0x40_0000
# What an UltraScale+ has beyond this lies from the address 2**35 up.
_LOW_MEMORY_MEBIBYTES = 2048

DMA_VLNV = "xilinx.com:ip:axi_dma:7.1"
# Towards the fabric only, in simple mode. The default length register would stop at 16 KiB.
_DMA_SETTINGS = {
    "c_include_sg": 0,
    "c_include_mm2s": 1,
    "c_include_s2mm": 0,
    "c_sg_length_width": 26,
    "c_m_axi_mm2s_data_width": 64,
    "c_m_axis_mm2s_tdata_width": 64,
    "c_mm2s_burst_size": 16,
}
DMA_MAX_BYTES = (1 << _DMA_SETTINGS["c_sg_length_width"]) - 1

DMA_CONTROL, DMA_RUN, DMA_RESET = 0x00, 1, 4
DMA_STATUS, DMA_HALTED, DMA_IDLE = 0x04, 1, 2
DMA_SOURCE, DMA_LENGTH = 0x18, 0x28
DMA_ERRORS = {0x10: "an internal error", 0x20: "a slave error", 0x40: "a decode error"}


def addresses(chips: ChipFamily) -> dict[str, int]:
    """Of each IP's registers."""
    return {KERNEL: chips.registers_address, DMA: chips.registers_address + _DMA_OFFSET}


def dma_settings(chips: ChipFamily) -> dict[str, int]:
    return {**_DMA_SETTINGS, "c_addr_width": chips.address_bits}


def memory_masters() -> dict[tuple[str, str], int]:
    """The HP port of each IP's interface that reaches the memory."""
    return {
        (DMA, "M_AXI_MM2S") if name == "dma" else (KERNEL, f"m_axi_{name}"): port
        for name, port in HP_PORTS.items()
    }


def memory_blocks(board: Board, port: int) -> list[str]:
    """The parts of the memory in which a buffer may lie, as Vivado names them for an HP port."""
    if board.chips is not ULTRASCALE:
        return [f"HP{port}_DDR_LOWOCM"]
    has_high = board.memory_mebibytes > _LOW_MEMORY_MEBIBYTES
    return [f"HP{port}_DDR_LOW", *[f"HP{port}_DDR_HIGH"] * has_high]


def width_parameter(chips: ChipFamily, port: int) -> str:
    """The processor's parameter for an HP port. On UltraScale+, pynq sets the port from it."""
    name = f"SAXIGP{port + 2}" if chips is ULTRASCALE else f"S_AXI_HP{port}"
    return f"C_{name}_DATA_WIDTH"


def kernel_vlnv(design: Design) -> str:
    return f"pynq_snn:hls:{design.top}:1.0"


def kernel_registers() -> dict[str, int]:
    """Offsets by the names that Vitis gives them, which splits each pointer in two."""
    registers = dict(REGISTERS)
    for port in PORTS:
        offset = registers.pop(port.name)
        registers |= {f"{port.name}_1": offset, f"{port.name}_2": offset + 4}
    return registers


def register_offsets(module: ElementTree.Element) -> dict[str, int]:
    """Of one MODULE of a .hwh."""
    return {
        register.attrib["NAME"]: int(offset.attrib["VALUE"], 0)
        for register in module.iter("REGISTER")
        for offset in register.findall("PROPERTY[@NAME='ADDRESS_OFFSET']")
    }


def description_faults(hwh: bytes, design: Design) -> list[str]:
    """Where a .hwh differs from what the driver will assume."""
    try:
        return _faults(ElementTree.fromstring(hwh), design)
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        return [f"it is not a hardware description ({error})"]


def _faults(root: ElementTree.Element, design: Design) -> list[str]:
    modules = {module.attrib["INSTANCE"]: module for module in root.iter("MODULE")}
    if missing := [name for name in (KERNEL, DMA, PROCESSOR) if name not in modules]:
        return [f"it has no IP named {name!r}" for name in missing]
    chips = design.board.chips
    bases = {
        entry.get("INSTANCE"): int(entry.attrib["BASEVALUE"], 16)
        for entry in root.iterfind(".//MEMRANGE[@MEMTYPE='REGISTER']")
    }
    dma, processor = _settings(modules[DMA]), _settings(modules[PROCESSOR])
    offsets = register_offsets(modules[KERNEL])
    facts = [
        ("the kernel", modules[KERNEL].get("VLNV"), kernel_vlnv(design)),
        ("the DMA", modules[DMA].get("VLNV"), DMA_VLNV),
        ("the kernel's address", bases.get(KERNEL), addresses(chips)[KERNEL]),
        ("the DMA's address", bases.get(DMA), addresses(chips)[DMA]),
        *((f"the DMA's {k}", dma.get(k), str(v)) for k, v in dma_settings(chips).items()),
        *((f"the offset of {k}", offsets.get(k), v) for k, v in kernel_registers().items()),
        *(
            (f"the width of HP{port}", processor.get(width_parameter(chips, port)), "64")
            for port in HP_PORTS.values()
        ),
    ]
    differences = [
        f"{what} is {_shown(found)}, not {_shown(wanted)}"
        for what, found, wanted in facts
        if found != wanted
    ]
    return [*differences, *_unreached_memory(modules, design.board)]


def _unreached_memory(modules: dict[str, ElementTree.Element], board: Board) -> Iterator[str]:
    for (name, interface), port in memory_masters().items():
        ranges = modules[name].iterfind(f".//MEMRANGE[@MASTERBUSINTERFACE='{interface}']")
        reached = {entry.get("ADDRESSBLOCK") for entry in ranges}
        for block in memory_blocks(board, port):
            if block not in reached:
                yield f"{name}/{interface} does not reach {block}"


def _settings(module: ElementTree.Element) -> dict[str | None, str | None]:
    return {entry.get("NAME"): entry.get("VALUE") for entry in module.iter("PARAMETER")}


def _shown(value: object) -> str:
    return "missing" if value is None else hex(value) if isinstance(value, int) else str(value)
