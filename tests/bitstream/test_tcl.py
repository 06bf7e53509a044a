import shutil
from xml.etree import ElementTree

import pytest

from pynq_snn.fpga import interface
from pynq_snn.fpga.boards import board_names
from pynq_snn.fpga.chips import ULTRASCALE
from pynq_snn.fpga.driver import block_design
from pynq_snn.runtime.families import KERNELS
from scripts.bitstream.build import TCL_FOLDER
from scripts.hardware_checks.tcl import check_tcl
from tests.support import need_tool

pytestmark = pytest.mark.slow


@pytest.fixture
def real_designs(data_dir):
    need_tool("tclsh")
    return sorted((data_dir / "hwh").glob("*.hwh"))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("board", board_names())
def test_the_scripts_agree_with_real_designs_and_with_the_kernel(real_designs, board, kernel):
    assert check_tcl(KERNELS[kernel](board), real_designs) == []


@pytest.mark.parametrize(
    ("script", "old", "new", "fault"),
    [
        ("kernel", "csynth_design", "csynth_desing", "not a known command"),
        ("kernel", "-strict_mode", "-strict", "has no flag -strict"),
        ("implement", "$strategy", "$strategie", "no such variable"),
        ("block_design", "proc_sys_reset:5.0", "proc_sys_reset:4.0", "no real design has the IP"),
        ("zynq-7000", "PCW_EN_CLK0_PORT", "PCW_EN_CLK_PORT", "no parameter PCW_EN_CLK_PORT"),
        ("zynq-7000", "FCLK_RESET0_N", "FCLK_RESET0", "no FCLK_RESET0 among its pins"),
        ("block_design", "M_AXIS_MM2S", "M_AXIS", "no M_AXIS among its interfaces"),
        ("block_design", "$kernel/$stream_port", "$kernel/stream", "commands is not connected"),
        ("block_design", " $kernel/ap_clk", "", "nothing drives kernel/ap_clk"),
        ("zynq-7000", "DATA_WIDTH 64", "DATA_WIDTH 32", "not enabled at 64 bits"),
        ("block_design", "$dma $dma_settings", "$dma", "c_sg_length_width is not 26"),
        ("block_design", "Reg $dma_address", "Reg 0x41E00000", "dma is not at 0x40400000"),
        ("block_design", "$dma/mm2s_prmry_reset_out_n", "resets/peripheral_aresetn", "not reach"),
        (ULTRASCALE.name, "ip:zynq_ultra_ps_e", "ip:zynq_ultra_ps", "no real design has the IP"),
        (ULTRASCALE.name, "FABRIC__RST", "FABRIC_RST", "no parameter PSU__USE__FABRIC_RST"),
        (ULTRASCALE.name, "pl_resetn0", "pl_reset0", "no pl_reset0 among its pins"),
        (ULTRASCALE.name, "HPM0_FPD", "HPM0", "no M_AXI_HPM0 among its interfaces"),
        (ULTRASCALE.name, "$port + 2", "$port", "HP1_FPD is not enabled at 64 bits"),
        (ULTRASCALE.name, "saxihp${port}", "saxihp0", "nothing drives processor/saxihp2_fpd_aclk"),
        (ULTRASCALE.name, "connect_bd_net", "#", "nothing drives fan_en_b"),
    ],
)
def test_a_planted_fault_is_caught(real_designs, tmp_path, script, old, new, fault):
    folder = shutil.copytree(TCL_FOLDER, tmp_path / "vivado")
    path = folder / f"{script}.tcl"
    path.write_text(path.read_text().replace(old, new))
    parameters = KERNELS["snn"]("kv260" if script == ULTRASCALE.name else "zc706")
    assert fault in "\n".join(check_tcl(parameters, real_designs, folder))


def test_a_kernel_port_without_an_hp_port_is_caught(real_designs, monkeypatch):
    monkeypatch.delitem(interface.HP_PORTS, "fetch")
    assert "the kernel's m_axi_fetch is not connected" in check_tcl(KERNELS["snn"](), real_designs)


def test_the_driver_reads_registers_as_vivado_writes_them(real_designs):
    modules = {
        m.get("INSTANCE"): m for f in real_designs for m in ElementTree.parse(f).iter("MODULE")
    }
    dma = block_design.register_offsets(modules["axi_dma_0"])
    assert (dma["MM2S_DMACR"], dma["MM2S_DMASR"]) == (
        block_design.DMA_CONTROL,
        block_design.DMA_STATUS,
    )
    kernel = block_design.register_offsets(modules["sobel_accel_0"])
    assert kernel["CTRL"] == interface.CONTROL
    assert kernel["img_inp_2"] == kernel["img_inp_1"] + 4

    def bit(module, name):
        return 1 << int(
            modules[module].find(f".//FIELD[@NAME='{name}']/*[@NAME='BIT_OFFSET']").get("VALUE")
        )

    bits = [bit("axi_dma_0", name) for name in ("RS", "Reset", "Halted", "Idle")]
    assert bits == [
        block_design.DMA_RUN,
        block_design.DMA_RESET,
        block_design.DMA_HALTED,
        block_design.DMA_IDLE,
    ]
    errors = [bit("axi_dma_0", f"DMA{name}Err") for name in ("Int", "Slv", "Dec")]
    assert errors == list(block_design.DMA_ERRORS)
    bits = [bit("sobel_accel_0", f"AP_{name}") for name in ("START", "DONE", "IDLE")]
    assert bits == [interface.START, interface.DONE, interface.IDLE]


def test_the_driver_reads_addresses_and_settings_as_vivado_writes_them(data_dir):
    hwh = (data_dir / "hwh" / "sobel.hwh").read_bytes()
    hwh = hwh.replace(b'"sobel_0"', b'"kernel"').replace(b'"axi_dma_0"', b'"dma"')
    hwh = hwh.replace(b'"processing_system7_0"', b'"processor"')
    faults = "\n".join(block_design.description_faults(hwh, KERNELS["snn"]().design))
    assert "the DMA's address is 0x41e00000, not 0x40400000" in faults
    assert "c_include_s2mm is 1, not 0" in faults
    assert "kernel's address" not in faults
    assert "c_sg_length_width" not in faults
    assert "c_addr_width" not in faults
    assert "width of HP0" not in faults
    assert "dma/M_AXI_MM2S does not reach HP1_DDR_LOWOCM" in faults
    assert "M_AXI_MM2S does" not in "\n".join(
        block_design.description_faults(hwh.replace(b"HP0_", b"HP1_"), KERNELS["snn"]().design)
    )


def test_the_driver_reads_an_ultrascales_map_and_ports_as_vivado_writes_them(data_dir):
    hwh = (data_dir / "hwh" / "kv260_srcnn.hwh").read_text()
    names = {"srcnn_0": "kernel", "zynq_ultra_ps_e_0": "processor", "axi_smc": "dma"}
    for old, new in (names | {"m_axi_gmem": "m_axi_events"}).items():
        hwh = hwh.replace(f'"{old}"', f'"{new}"')
    design = KERNELS["snn"]("kv260").design
    faults = "\n".join(block_design.description_faults(hwh.encode(), design))
    assert "the width of HP0 is 128, not 64" in faults
    assert "kernel/m_axi_fetch does not reach HP2_DDR_HIGH" in faults
    assert "m_axi_events" not in faults
    assert "kernel's address" not in faults
