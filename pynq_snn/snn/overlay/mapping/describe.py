"""How a program maps onto a board, and whether it fits, found without packing a table."""

from collections.abc import Callable, Sequence
from typing import Any

from pynq_snn.common.text import Table
from pynq_snn.errors import BackendError
from pynq_snn.fpga.boards import Board
from pynq_snn.fpga.interface import WORD_BYTES
from pynq_snn.fpga.speed import Activity, share_of, speed_rows
from pynq_snn.snn.compiler import Program
from pynq_snn.snn.overlay.commands import NEURON, Form, Op
from pynq_snn.snn.overlay.mapping.placement import TilePlacement, contents_of, place_program
from pynq_snn.snn.overlay.mapping.schedule import JobKind, Schedule
from pynq_snn.snn.overlay.mapping.speed import modelled_speed
from pynq_snn.snn.overlay.mapping.stages import Stage, cannot_hold
from pynq_snn.snn.overlay.mapping.tiles import Rows, Tile, WeightTable
from pynq_snn.snn.overlay.parameters import Parameters

_FORMS = {
    Form.BYTES: "8-bit",
    Form.HALVES: "16-bit",
    Form.MAXIMA: "max",
    Form.SORTED: "sorted lists",
}
_HEADER = (
    "Stage",
    "Neurons",
    "Tiles",
    "Lanes",
    "Block",
    "Tables",
    "On chip KiB",
    "In DDR KiB",
    "Time",
)


def describe_mapping(
    program: Program,
    parameters: Parameters,
    steps: int,
    measure: Callable[[], Activity],
    on_chip: float | None = None,
) -> dict[str, Any]:
    """Plain data, for a run in batches. If the network does not fit, "problem" says why.

    `measure` is called only if a run of `steps` fits.
    """
    facts = {
        "board": parameters.board,
        "clock_megahertz": parameters.design.clock_hertz / 1e6,
        "lanes": parameters.lanes,
        "table_memory_bytes": parameters.lanes * parameters.table_words * WORD_BYTES,
    }
    board = parameters.design.board
    try:
        placements = place_program(program, parameters, on_chip)
        schedule = schedule_facts(placements, steps, board)
    except BackendError as error:
        return facts | {"fits": False, "problem": str(error)}
    activity = measure()
    # A series brings its own length.
    if activity.steps != steps:
        try:
            schedule = schedule_facts(placements, activity.steps, board)
        except BackendError as error:
            return facts | {"fits": False, "problem": str(error)}
    speed = modelled_speed(placements, activity, parameters.design.clock_hertz)
    return facts | schedule | {"fits": True, "problem": None, "speed": speed}


def mapping_tables(facts: dict[str, Any]) -> list[Table]:
    """The result of `describe_mapping`, for reading."""
    board = f"{facts['board']}, {facts['lanes']} lanes at {facts['clock_megahertz']:.5g} MHz"
    if not facts["fits"]:
        return [Table([("Board", board), ("Fits", f"no: {facts['problem']}")])]
    tables = "stay on chip" if facts["resident"] else "are loaded tile by tile, once for a chunk"
    summary = [
        ("Board", f"{board}, {_kibibytes(facts['table_memory_bytes'])} KiB for tables"),
        ("Fits", f"yes; the tables {tables}"),
        ("Chunk", f"{facts['chunk_steps']:,} of {facts['steps']:,} steps"),
        (
            "DDR",
            f"{_kibibytes(facts['fixed_bytes'])} KiB, and {_kibibytes(facts['sample_bytes'])} KiB "
            "for each sample of a batch",
        ),
        *speed_rows(facts["speed"]),
    ]
    stages = [
        (
            stage["name"],
            *(f"{stage[key]:,}" for key in ("neurons", "tiles", "lanes")),
            " x ".join(map(str, stage["block"])),
            ", ".join(stage["forms"]) or "-",
            *(_kibibytes(stage[key]) for key in ("on_chip_bytes", "ddr_bytes")),
            share_of(facts["speed"], stage["name"]),
        )
        for stage in facts["stages"]
    ]
    return [Table(summary), Table(stages, _HEADER)]


def _kibibytes(size: int) -> str:
    return f"{-(-size // 1024):,}"


def schedule_facts(placements: Sequence[TilePlacement], steps: int, board: Board) -> dict[str, Any]:
    """Raises `BackendError` if a board cannot hold the tables and one sample."""
    # Scheduling millions of neurons is slow, so a lower bound is tried first.
    _check_memory(_fewest_sample_bytes(placements[0]), board)
    schedule = Schedule(placements[0], JobKind(steps, None, (), (), streams=False))
    stages = [_stage_facts(stage, tiles) for stage, tiles in schedule.stages.items()]
    rows = (content for content in contents_of(schedule.tiles) if isinstance(content, Rows))
    fixed = (
        placements[-1].ddr_end + sum(each.size * each.piece.units for each in rows) * NEURON.words
    )
    fixed = (fixed + schedule.bias_words) * WORD_BYTES + sum(
        stage["on_chip_bytes"] for stage in stages
    )
    sizes = schedule.sizes(1)
    sample = (sizes.inputs + sizes.work + sizes.results) * WORD_BYTES
    _check_memory(fixed + sample, board)
    return {
        "resident": Op.LOAD_TABLES in placements[0].resident,
        "steps": steps,
        "chunk_steps": schedule.chunk,
        "fixed_bytes": fixed,
        "sample_bytes": sample,
        "stages": stages,
    }


def _fewest_sample_bytes(placement: TilePlacement) -> int:
    """A word for each neuron of the longest event list, and the 32-bit scores."""
    sources = {key for stage in placement.stages for key in stage.sources}
    longest = max((stage.size for stage in placement.stages if stage.key in sources), default=0)
    return longest * WORD_BYTES + placement.program.graph.output_size * 4


def _check_memory(size: int, board: Board) -> None:
    if size > board.contiguous_bytes:
        raise cannot_hold(
            f"it needs at least {size >> 20:,} MiB of contiguous memory, and the board has "
            f"{board.contiguous_mebibytes} MiB"
        )


def _stage_facts(stage: Stage, tiles: list[Tile]) -> dict[str, Any]:
    tables = [content for content in contents_of(tiles) if isinstance(content, WeightTable)]
    return {
        "name": stage.name,
        "neurons": stage.size,
        "tiles": len(tiles),
        "lanes": tiles[0].piece.lanes,
        "block": list(tiles[0].piece.tiling.block),
        "forms": list(dict.fromkeys(_FORMS[feed.form] for feed in stage.feeds)),
        "on_chip_bytes": sum(t.split.loaded * t.piece.lanes for t in tables) * WORD_BYTES,
        "ddr_bytes": sum(table.ddr_words for table in tables) * WORD_BYTES,
    }
