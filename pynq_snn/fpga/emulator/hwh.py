"""The smallest .hwh in which pynq finds a kernel and a DMA."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, tostring

from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver import block_design
from pynq_snn.fpga.interface import CONTROL, CONTROL_BUNDLE

_MASTER = "M_AXI_GP0"


def minimal_hwh(design: Design) -> bytes:
    root = Element("EDKSYSTEM")
    SubElement(root, "EXTERNALPORTS")
    modules = SubElement(root, "MODULES")

    clocks = {}
    for n in range(4):
        clocks[f"PCW_FPGA_FCLK{n}_ENABLE"] = int(n == 0)
        clocks[f"PCW_FCLK{n}_PERIPHERAL_DIVISOR0"] = design.clock_divisor
        clocks[f"PCW_FCLK{n}_PERIPHERAL_DIVISOR1"] = 1
    processor = _module(
        modules, "processor", "xilinx.com:ip:processing_system7:5.5", _MASTER, clocks
    )
    processor.attrib |= {"IS_PL": "FALSE", "MODTYPE": "processing_system7"}

    control = f"s_axi_{CONTROL_BUNDLE}"
    kernel = _module(modules, block_design.KERNEL, block_design.kernel_vlnv(design), control, {})
    _add_registers(kernel, control, {"CTRL": CONTROL, **block_design.kernel_registers()})
    _module(
        modules, block_design.DMA, block_design.DMA_VLNV, "S_AXI_LITE", block_design.DMA_SETTINGS
    )

    memory_map = SubElement(processor, "MEMORYMAP")
    for name, address, port in (
        (block_design.KERNEL, block_design.KERNEL_ADDRESS, control),
        (block_design.DMA, block_design.DMA_ADDRESS, "S_AXI_LITE"),
    ):
        SubElement(
            memory_map,
            "MEMRANGE",
            INSTANCE=name,
            BASEVALUE=hex(address),
            HIGHVALUE=hex(address + block_design.ADDRESS_RANGE - 1),
            MEMTYPE="REGISTER",
            MASTERBUSINTERFACE=_MASTER,
            SLAVEBUSINTERFACE=port,
        )
    return tostring(root)


def _module(
    modules: Element, name: str, vlnv: str, port: str, settings: Mapping[str, int]
) -> Element:
    module = SubElement(modules, "MODULE", INSTANCE=name, FULLNAME=f"/{name}", VLNV=vlnv)
    _add_values(SubElement(module, "PARAMETERS"), "PARAMETER", settings)
    SubElement(
        SubElement(module, "BUSINTERFACES"),
        "BUSINTERFACE",
        NAME=port,
        TYPE="MASTER" if port == _MASTER else "SLAVE",
        VLNV="xilinx.com:interface:aximm:1.0",
    )
    return module


def _add_registers(module: Element, port: str, offsets: Mapping[str, int]) -> None:
    blocks = SubElement(module, "ADDRESSBLOCKS")
    block = SubElement(blocks, "ADDRESSBLOCK", NAME="Reg", INTERFACE=port, USAGE="register")
    registers = SubElement(block, "REGISTERS")
    for name, offset in offsets.items():
        register = SubElement(registers, "REGISTER", NAME=name)
        _add_values(register, "PROPERTY", {"ADDRESS_OFFSET": offset, "SIZE": 32})


def _add_values(parent: Element, tag: str, values: Mapping[str, int]) -> None:
    for name, value in values.items():
        SubElement(parent, tag, NAME=name, VALUE=str(value))
