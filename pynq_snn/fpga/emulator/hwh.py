"""The smallest .hwh in which pynq finds a kernel and a DMA."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, tostring

from pynq_snn.fpga.chips import ULTRASCALE
from pynq_snn.fpga.design import Design
from pynq_snn.fpga.driver import block_design
from pynq_snn.fpga.driver.block_design import DMA, KERNEL, PROCESSOR
from pynq_snn.fpga.interface import CONTROL, CONTROL_BUNDLE

_LOW_MEMORY, _HIGH_MEMORY = range(1 << 31), range(1 << 35, 1 << 36)


def minimal_hwh(design: Design) -> bytes:
    root = Element("EDKSYSTEM")
    SubElement(root, "EXTERNALPORTS")
    parent, chips = SubElement(root, "MODULES"), design.board.chips
    vlnv, master, settings = _processor(design)
    for port in block_design.memory_masters().values():
        settings[block_design.width_parameter(chips, port)] = 64
    modules = {
        PROCESSOR: _module(parent, PROCESSOR, vlnv, settings),
        KERNEL: _module(parent, KERNEL, block_design.kernel_vlnv(design), {}),
        DMA: _module(parent, DMA, block_design.DMA_VLNV, block_design.dma_settings(chips)),
    }
    modules[PROCESSOR].attrib |= {"IS_PL": "FALSE", "MODTYPE": vlnv.split(":")[2]}

    controls = {KERNEL: f"s_axi_{CONTROL_BUNDLE}", DMA: "S_AXI_LITE"}
    registers = {"CTRL": CONTROL, **block_design.kernel_registers()}
    _add_registers(modules[KERNEL], controls[KERNEL], registers)
    for name, address in block_design.addresses(chips).items():
        span = range(address, address + block_design.ADDRESS_RANGE)
        _map(modules[PROCESSOR], master, modules[name], controls[name], "Reg", span)
    for (name, interface), port in block_design.memory_masters().items():
        slave = f"S_AXI_HP{port}_FPD" if chips is ULTRASCALE else f"S_AXI_HP{port}"
        for block in block_design.memory_blocks(design.board, port):
            span = _HIGH_MEMORY if block.endswith("HIGH") else _LOW_MEMORY
            _map(modules[name], interface, modules[PROCESSOR], slave, block, span)
    return tostring(root)


def _processor(design: Design) -> tuple[str, str, dict[str, object]]:
    """Its VLNV, its master port, and what pynq reads of its four fabric clocks."""
    is_ultrascale = design.board.chips is ULTRASCALE
    settings: dict[str, object] = {}
    for n in range(4):
        if is_ultrascale:
            clock = f"PSU__CRL_APB__PL{n}_REF_CTRL__"
            settings |= {f"PSU__FPGA_PL{n}_ENABLE": int(n == 0), f"{clock}SRCSEL": "IOPLL"}
            settings[f"{clock}ACT_FREQMHZ"] = design.clock_hertz / 1e6
        else:
            clock = f"PCW_FCLK{n}_PERIPHERAL_"
            settings |= {f"PCW_FPGA_FCLK{n}_ENABLE": int(n == 0), f"{clock}CLKSRC": "IO PLL"}
        settings |= {f"{clock}DIVISOR0": design.clock_divisor, f"{clock}DIVISOR1": 1}
    if is_ultrascale:
        return "xilinx.com:ip:zynq_ultra_ps_e:3.5", "M_AXI_HPM0_FPD", settings
    return "xilinx.com:ip:processing_system7:5.5", "M_AXI_GP0", settings


def _module(parent: Element, name: str, vlnv: str, settings: Mapping[str, object]) -> Element:
    module = SubElement(parent, "MODULE", INSTANCE=name, FULLNAME=f"/{name}", VLNV=vlnv)
    _add_values(SubElement(module, "PARAMETERS"), "PARAMETER", settings)
    SubElement(module, "BUSINTERFACES")
    SubElement(module, "MEMORYMAP")
    return module


def _map(
    master: Element, master_port: str, slave: Element, slave_port: str, block: str, span: range
) -> None:
    """Put a block of the slave's in the master's address space."""
    for module, port, kind in ((master, master_port, "MASTER"), (slave, slave_port, "SLAVE")):
        (ports,) = module.iter("BUSINTERFACES")
        if ports.find(f"*[@NAME='{port}']") is None:
            vlnv = "xilinx.com:interface:aximm:1.0"
            SubElement(ports, "BUSINTERFACE", NAME=port, TYPE=kind, VLNV=vlnv)
    (memory_map,) = master.iter("MEMORYMAP")
    SubElement(
        memory_map,
        "MEMRANGE",
        INSTANCE=slave.attrib["INSTANCE"],
        ADDRESSBLOCK=block,
        BASEVALUE=hex(span.start),
        HIGHVALUE=hex(span.stop - 1),
        MEMTYPE="REGISTER" if block == "Reg" else "MEMORY",
        MASTERBUSINTERFACE=master_port,
        SLAVEBUSINTERFACE=slave_port,
    )


def _add_registers(module: Element, port: str, offsets: Mapping[str, int]) -> None:
    blocks = SubElement(module, "ADDRESSBLOCKS")
    block = SubElement(blocks, "ADDRESSBLOCK", NAME="Reg", INTERFACE=port, USAGE="register")
    registers = SubElement(block, "REGISTERS")
    for name, offset in offsets.items():
        register = SubElement(registers, "REGISTER", NAME=name)
        _add_values(register, "PROPERTY", {"ADDRESS_OFFSET": offset, "SIZE": 32})


def _add_values(parent: Element, tag: str, values: Mapping[str, object]) -> None:
    for name, value in values.items():
        SubElement(parent, tag, NAME=name, VALUE=str(value))
