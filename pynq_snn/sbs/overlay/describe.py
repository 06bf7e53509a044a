"""How a network maps onto a kernel, for `inspect --board`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pynq_snn.common.text import Table
from pynq_snn.engine.job import Job
from pynq_snn.errors import BackendError
from pynq_snn.fpga.interface import WORD_BYTES
from pynq_snn.fpga.speed import Activity, share_of, speed_rows
from pynq_snn.sbs.compiler import Program
from pynq_snn.sbs.overlay.buffers import BufferMap
from pynq_snn.sbs.overlay.commands import MAX_STEPS
from pynq_snn.sbs.overlay.mapping import Mapping
from pynq_snn.sbs.overlay.parameters import SbsParameters
from pynq_snn.sbs.overlay.speed import modelled_speed
from pynq_snn.sbs.overlay.tiling import TiledLayer

_HEADER = (
    "Layer",
    "Tiles",
    "Populations per tile",
    "Lanes used",
    "Weights",
    "Rows per step",
    "Time",
)


class Description(NamedTuple):
    # Fit for JSON.
    data: dict[str, Any]
    tables: list[Table]


def describe_mapping(
    program: Program, parameters: SbsParameters, measure: Callable[[], Activity]
) -> Description:
    """A network that does not fit is described too, with the reason."""
    data: dict[str, Any] = {"board": parameters.board, "parameters": parameters.to_dict()}
    megahertz = parameters.design.clock_hertz / 1e6
    summary = [("Board", f"{parameters.board}, {parameters.lanes} lanes at {megahertz:.5g} MHz")]
    try:
        mapping = Mapping(program, parameters)
        data |= memory_needs(mapping)
    except BackendError as error:
        data |= {"fits": False, "problem": str(error)}
        return Description(data, [Table([*summary, ("Fits", f"no: {error}")])])
    layers = [_layer(layer, parameters.lanes) for layer in mapping.layers]
    speed = modelled_speed(mapping, measure())
    data |= {"fits": True, "layers": layers, "speed": speed}
    summary += [
        ("Fits", "yes"),
        ("DDR for weights", f"{data['table_bytes']:,} bytes"),
        ("DDR for each sample", f"up to {data['sample_bytes']:,} bytes"),
        *speed_rows(speed),
    ]
    rows = [
        (
            layer["name"],
            f"{layer['tiles']:,}",
            f"{layer['populations_per_tile']:,}",
            f"{layer['lanes_used']:.0%}",
            layer["weights"],
            f"{layer['rows_per_step']:,}",
            share_of(speed, layer["name"]),
        )
        for layer in layers
    ]
    return Description(data, [Table(summary), Table(rows, _HEADER)])


def memory_needs(mapping: Mapping) -> dict[str, int]:
    """For the longest chunk. Raises `BackendError` as a run would."""
    buffers = BufferMap(mapping.layers, Job(np.zeros((1, 0), dtype=np.uint8), MAX_STEPS))
    mapping.passes(buffers, range(len(mapping.layers)))
    tables, sample = mapping.tables.size * WORD_BYTES, sum(buffers.sizes(1)) * WORD_BYTES
    room = mapping.parameters.design.board.contiguous_bytes
    if tables + sample > room:
        raise BackendError(
            f"its weights and one sample take {tables + sample:,} bytes, and the board has "
            f"{room:,} of contiguous memory; use the cpu backend"
        )
    return {"table_bytes": tables, "sample_bytes": sample}


def _layer(layer: TiledLayer, lanes: int) -> dict[str, Any]:
    stage = layer.stage
    place = "stationary" if layer.stationary else "streamed"
    return {
        "name": stage.name,
        "tiles": len(layer.tiles),
        "populations_per_tile": max(tile.populations for tile in layer.tiles),
        "lanes_used": stage.neurons / (layer.groups * lanes),
        "weights": place if layer.weight_rows else "none",
        # Each takes a cycle of the update unit.
        "rows_per_step": stage.populations * stage.spikes_received * layer.groups,
    }
