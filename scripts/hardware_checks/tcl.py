"""The build's Tcl, run against recording stubs and compared with designs that Vivado wrote.

This shows that the scripts run, that names are spelt as Vivado spells them, and that the wiring is
complete. It cannot show that Vivado accepts the design.
"""

import re
import subprocess
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from pynq_snn.fpga.chips import ChipFamily
from pynq_snn.fpga.driver import block_design
from pynq_snn.fpga.workload import KernelParameters
from scripts.bitstream.build import TCL_FOLDER, Build
from scripts.bitstream.stages import STAGES
from scripts.bitstream.tools import tcl_variables

Call = Sequence[str]

# The commands and flags that the scripts may use, from the Vitis HLS (UG1399) and Vivado (UG835)
# references. The stubs accept any word, so this is what catches a misspelt one.
_COMMANDS = {
    "add_files": "-cflags -tb -norecurse -fileset",
    "apply_bd_automation": "-rule -config",
    "assign_bd_address": "-offset -range -target_address_space",
    "config_compile": "-pipeline_loops",
    "config_dataflow": "-strict_mode",
    "config_interface": "-m_axi_addr64 -m_axi_conservative_mode",
    "cosim_design": "-rtl -tool",
    "create_bd_cell": "-type -vlnv",
    "create_bd_port": "-dir",
    "create_clock": "-period -name",
    "create_project": "-force -part",
    "csim_design": "-clean",
    "export_design": "-format -rtl -vendor -library -ipname -version",
    "file": "-force",
    "get_board_parts": "-quiet",
    "get_runs": "-quiet",
    "get_timing_paths": "-delay_type -max_paths -nworst",
    "launch_runs": "-to_step -jobs",
    "make_wrapper": "-files -top",
    "open_project": "-reset",
    "open_solution": "-reset -flow_target",
    "report_timing_summary": "-max_paths -file",
    "report_utilization": "-file",
    "set_property": "-dict",
    "update_compile_order": "-fileset",
} | dict.fromkeys(
    """close_project connect_bd_intf_net connect_bd_net create_bd_design csynth_design
    current_fileset current_project generate_target get_bd_addr_segs get_bd_addr_spaces
    get_bd_cells get_bd_intf_pins get_bd_pins get_bd_ports get_files get_param get_property
    open_run reset_run save_bd_design set_clock_uncertainty set_param set_part set_top
    update_ip_catalog validate_bd_design wait_on_run""".split(),  # noqa: SIM905
    "",
)


class TclError(Exception):
    """The script stopped."""


@dataclass
class Core:
    """The names of one kind of IP."""

    parameters: set[str] = field(default_factory=set)
    interfaces: set[str] = field(default_factory=set)
    pins: set[str] = field(default_factory=set)


@dataclass
class BlockDesign:
    """What a script built: the VLNV and settings of each cell, and the connections."""

    cells: dict[str, str] = field(default_factory=dict)
    settings: dict[str, dict[str, str]] = field(default_factory=lambda: defaultdict(dict))
    ports: set[str] = field(default_factory=set)
    buses: list[tuple[str, str]] = field(default_factory=list)
    wires: list[tuple[str, str]] = field(default_factory=list)
    addresses: dict[str, int] = field(default_factory=dict)


def check_tcl(
    parameters: KernelParameters, real_designs: Iterable[Path], folder: Path = TCL_FOLDER
) -> list[str]:
    """The faults of the scripts in `folder`, when they build a kernel."""
    build = Build(parameters=parameters, folder=Path(), board_files=(Path("boards"),))
    answers = {
        "get_board_parts": build.design.board.board_part or "",
        "CONFIG.PCW_ACT_FPGA0_PERIPHERAL_FREQMHZ": build.design.clock_hertz / 1e6,
        "CONFIG.PCW_DDR_RAM_HIGHADDR": "0x3FFFFFFF",
        "CONFIG.PSU__CRL_APB__PL0_REF_CTRL__ACT_FREQMHZ": build.design.clock_hertz / 1e6,
        "CONFIG.PSU_DDR_RAM_HIGHADDR": (build.design.board.memory_mebibytes << 20) - 1,
        "PROGRESS": "100%",
        "STATUS": "synth_design Complete!",
        "SLACK": 0.1,
    }
    calls: list[Call] = []
    for stage in STAGES.values():
        options = {**stage.variables(build), "stage": stage.name, "jobs": 1}
        try:
            calls += record(folder / stage.script, options, answers)
        except TclError as error:
            return [str(error)]
    design = read_block_design(calls)
    interfaces = kernel_interfaces(build.design.generated()["top.cpp"])
    kernel = Core(interfaces=interfaces, pins={"ap_clk", "ap_rst_n"})
    cores = read_cores(real_designs) | {block_design.kernel_vlnv(build.design): kernel}
    faults = [
        *command_faults(calls),
        *name_faults(design, cores),
        *wiring_faults(design, block_design.KERNEL, interfaces),
        *driver_faults(design, build.design.board.chips),
    ]
    return list(dict.fromkeys(faults))


def kernel_interfaces(source: str) -> set[str]:
    """The bus interfaces that Vitis makes of a top function's pragmas."""
    return {
        *re.findall(r"mode=axis port=(\w+)", source),
        *(f"m_axi_{name}" for name in re.findall(r"mode=m_axi .*?bundle=(\w+)", source)),
        *(f"s_axi_{name}" for name in re.findall(r"mode=s_axilite .*?bundle=(\w+)", source)),
    }


def record(
    script: Path, options: Mapping[str, object], answers: Mapping[str, object]
) -> list[Call]:
    """The vendor commands that a script calls, each as its words."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "options.tcl").write_text(tcl_variables(options))
        Path(folder, "answers.tcl").write_text(tcl_variables({"answers": answers}))
        stubs = Path(__file__).with_name("stubs.tcl")
        done = subprocess.run(
            ["tclsh", str(stubs), str(script)], cwd=folder, capture_output=True, text=True
        )
    if done.returncode:
        raise TclError(f"{script.name}: {done.stderr.splitlines()[0]}")
    return [line.split("\t")[1:] for line in done.stdout.splitlines() if line.startswith("CALL\t")]


def command_faults(calls: Iterable[Call]) -> Iterator[str]:
    for name, *words in calls:
        if name not in _COMMANDS:
            yield f"{name} is not a known command"
            continue
        flags = {found[1] for word in words if (found := re.fullmatch(r"(-\w+)(=\w+)?", word))}
        for flag in flags - set(_COMMANDS[name].split()):
            yield f"{name} has no flag {flag}"


def read_cores(files: Iterable[Path]) -> dict[str, Core]:
    """Every kind of IP in some .hwh files, by VLNV. The UltraScale+ processor's version changes
    with Vivado's, so its VLNV has none."""
    cores: dict[str, Core] = defaultdict(Core)
    for file in files:
        for module in ElementTree.parse(file).iter("MODULE"):
            core = cores[re.sub(r"(zynq_ultra_ps_e):.*", r"\1", module.attrib["VLNV"])]
            for names, path in (
                (core.parameters, "PARAMETERS/PARAMETER"),
                (core.interfaces, "BUSINTERFACES/BUSINTERFACE"),
                (core.pins, "PORTS/PORT"),
            ):
                names.update(element.attrib["NAME"] for element in module.findall(path))
    # No real design at hand drives a fan. These names are from public designs for Kria boards.
    cores["xilinx.com:ip:zynq_ultra_ps_e"].pins.add("emio_ttc0_wave_o")
    cores["xilinx.com:ip:xlslice:1.0"] = Core(
        parameters={"DIN_WIDTH", "DIN_FROM", "DIN_TO"}, pins={"Din", "Dout"}
    )
    return dict(cores)


def read_block_design(calls: Iterable[Call]) -> BlockDesign:
    design = BlockDesign()
    for name, *words in calls:
        objects = [word.partition(":")[2] for word in words if word.startswith("get_bd_")]
        if name == "create_bd_cell":
            design.cells[words[-1]] = words[words.index("-vlnv") + 1]
        elif name == "create_bd_port":
            design.ports.add(words[-1])
        elif name == "set_property" and words[0] == "-dict":
            design.settings[objects[0]].update(re.findall(r"CONFIG\.(\S+) (\S+)", words[1]))
        elif name == "get_property" and words[0].startswith("CONFIG."):
            design.settings[objects[0]].setdefault(words[0].removeprefix("CONFIG."), "")
        elif name == "connect_bd_intf_net":
            design.buses.append((objects[0], objects[1]))
        elif name == "connect_bd_net":
            design.wires.append((objects[0], objects[1]))
        elif name == "assign_bd_address" and words:
            design.addresses[objects[-1]] = int(words[words.index("-offset") + 1], 0)
    return design


def name_faults(design: BlockDesign, cores: Mapping[str, Core]) -> Iterator[str]:
    """IP, parameters and pins that no real design has."""
    known = {cell: cores[vlnv] for cell, vlnv in design.cells.items() if vlnv in cores}
    for cell in design.cells.keys() - known.keys():
        yield f"{cell}: no real design has the IP {design.cells[cell]}"
    for cell, settings in design.settings.items():
        for name in settings.keys() - known.get(cell, Core(set(settings))).parameters:
            yield f"{cell} has no parameter {name}"
    segments = [(segment.rpartition("/")[0],) for segment in design.addresses]
    for kind, links in (("interfaces", design.buses + segments), ("pins", design.wires)):
        for path in sorted({end for link in links for end in link} - design.ports):
            cell, _, name = path.partition("/")
            if cell not in design.cells:
                yield f"{path}: there is no cell {cell}"
            elif cell in known and _first_of_kind(name) not in getattr(known[cell], kind):
                yield f"{cell} has no {name} among its {kind}"


def wiring_faults(design: BlockDesign, kernel: str, interfaces: Iterable[str]) -> Iterator[str]:
    """Kernel ports left open, ports used twice, and buses without their clock or reset."""
    ends = Counter(end for bus in design.buses for end in bus)
    sinks = Counter(sink for _, sink in design.wires)
    for path, count in (ends + sinks).items():
        if count > 1:
            yield f"{path} is connected {count} times"
    for name in sorted(interfaces):
        if f"{kernel}/{name}" not in ends:
            yield f"the kernel's {name} is not connected"
    needed = {f"{kernel}/ap_clk", f"{kernel}/ap_rst_n", *design.ports}
    for path in ends:
        cell, _, name = path.partition("/")
        needed.update(f"{cell}/{pin}" for pin in _clocks_and_resets(design.cells.get(cell), name))
        if port := re.fullmatch(r"S_AXI_HP(\d)(_FPD)?", name):
            number = int(port[1]) + 2
            parameters = (
                (f"PSU__USE__S_AXI_GP{number}", f"PSU__SAXIGP{number}__DATA_WIDTH")
                if port[2]
                else (f"PCW_USE_{name}", f"PCW_{name}_DATA_WIDTH")
            )
            if tuple(map(design.settings[cell].get, parameters)) != ("1", "64"):
                yield f"{path} is not enabled at 64 bits"
    for path in sorted(needed - sinks.keys()):
        yield f"nothing drives {path}"


def driver_faults(design: BlockDesign, chips: ChipFamily) -> Iterator[str]:
    """What the driver takes for granted."""
    addresses = {path.partition("/")[0]: address for path, address in design.addresses.items()}
    for cell, address in block_design.addresses(chips).items():
        if addresses.get(cell) != address:
            yield f"{cell} is not at {address:#x}"
    for name, value in block_design.dma_settings(chips).items():
        if design.settings[block_design.DMA].get(name) != str(value):
            yield f"the DMA's {name} is not {value}"
    if (
        f"{block_design.DMA}/mm2s_prmry_reset_out_n",
        f"{block_design.KERNEL}/ap_rst_n",
    ) not in design.wires:
        yield "the DMA's reset does not reach the kernel"


def _clocks_and_resets(vlnv: str | None, interface: str) -> list[str]:
    kind = (vlnv or "::").split(":")[2]
    if kind == "axi_interconnect":
        port = interface.removesuffix("_AXI")
        return ["ACLK", "ARESETN", f"{port}_ACLK", f"{port}_ARESETN"]
    if kind == "processing_system7":
        return [f"{interface}_ACLK"]
    if kind == "zynq_ultra_ps_e":
        return [f"{interface.lower().replace('_axi_', 'axi')}_aclk"]
    if kind == "axi_dma":
        return ["axi_resetn", f"{interface.lower().replace('axis', 'axi')}_aclk"]
    return []


def _first_of_kind(name: str) -> str:
    """Numbered ports exist only where a design enables them, so each stands for its first."""
    return re.sub(
        r"^(S_AXI_HP|saxihp)[0-3]", r"\g<1>0", re.sub(r"^([SM])(0\d|1[0-5])_", r"\g<1>00_", name)
    )
