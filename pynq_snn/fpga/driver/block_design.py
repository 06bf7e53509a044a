"""The block design's names, addresses and registers, for the driver, the emulator and the build."""

from xml.etree import ElementTree

from pynq_snn.fpga.design import Design
from pynq_snn.fpga.interface import PORTS, REGISTERS

KERNEL, KERNEL_ADDRESS = "kernel", 0x4000_0000
DMA, DMA_ADDRESS = "dma", 0x4040_0000
ADDRESS_RANGE = 0x1_0000

DMA_VLNV = "xilinx.com:ip:axi_dma:7.1"
# Towards the fabric only, in simple mode. The default length register would stop at 16 KiB.
DMA_SETTINGS = {
    "c_include_sg": 0,
    "c_include_mm2s": 1,
    "c_include_s2mm": 0,
    "c_sg_length_width": 26,
    "c_m_axi_mm2s_data_width": 64,
    "c_m_axis_mm2s_tdata_width": 64,
    "c_mm2s_burst_size": 16,
}
DMA_MAX_BYTES = (1 << DMA_SETTINGS["c_sg_length_width"]) - 1

DMA_CONTROL, DMA_RUN, DMA_RESET = 0x00, 1, 4
DMA_STATUS, DMA_HALTED, DMA_IDLE = 0x04, 1, 2
DMA_ERRORS = {0x10: "an internal error", 0x20: "a slave error", 0x40: "a decode error"}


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
    if missing := [name for name in (KERNEL, DMA) if name not in modules]:
        return [f"it has no IP named {name!r}" for name in missing]
    addresses = {
        entry.get("INSTANCE"): int(entry.attrib["BASEVALUE"], 16)
        for entry in root.iterfind(".//MEMRANGE[@MEMTYPE='REGISTER']")
    }
    settings = {entry.get("NAME"): entry.get("VALUE") for entry in modules[DMA].iter("PARAMETER")}
    offsets = register_offsets(modules[KERNEL])
    facts = [
        ("the kernel", modules[KERNEL].get("VLNV"), kernel_vlnv(design)),
        ("the DMA", modules[DMA].get("VLNV"), DMA_VLNV),
        ("the kernel's address", addresses.get(KERNEL), KERNEL_ADDRESS),
        ("the DMA's address", addresses.get(DMA), DMA_ADDRESS),
        *((f"the DMA's {k}", settings.get(k), str(v)) for k, v in DMA_SETTINGS.items()),
        *((f"the offset of {k}", offsets.get(k), v) for k, v in kernel_registers().items()),
    ]
    return [
        f"{what} is {_shown(found)}, not {_shown(wanted)}"
        for what, found, wanted in facts
        if found != wanted
    ]


def _shown(value: object) -> str:
    return "missing" if value is None else hex(value) if isinstance(value, int) else str(value)
