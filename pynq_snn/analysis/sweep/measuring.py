"""What a sweep measures and models at one point."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from pynq_snn.analysis.activity import activity_of
from pynq_snn.analysis.mapping import map_to_board
from pynq_snn.analysis.sweep.rules import Variant
from pynq_snn.data import read_in_memory
from pynq_snn.data.uneven import UnevenSeries
from pynq_snn.network import Model
from pynq_snn.runtime import Result, Runner
from pynq_snn.runtime.backends import Placement
from pynq_snn.runtime.result import operations


@dataclass(frozen=True, eq=False)
class Experiment:
    data: np.ndarray | UnevenSeries
    labels: np.ndarray | None
    placement: Placement
    pixel_max: float | None
    energy: bool

    def board_columns(self) -> dict[str, Any]:
        """What the modelled cycles depend on, beside the point."""
        placement = self.placement
        if placement.board is None:
            return {}
        model = "emulator" if placement.backend == "emulator" else "estimate"
        batch = f", batch {placement.batch}" if placement.batch else ""
        return {"board": placement.board, "cycles_from": model + batch}

    def measure(self, variant: Variant, on_chip: float | None) -> dict[str, Any]:
        on_chip = self.placement.on_chip if on_chip is None else on_chip
        network, placement = variant.build(), replace(self.placement, on_chip=on_chip)
        is_emulated = placement.backend == "emulator"
        result = self._run(network, placement, counting=self.energy and not is_emulated)
        spikes = sum(int(counters.spikes.sum()) for counters in result.counters.values())
        measures = {
            "samples": len(result),
            "accuracy": None if self.labels is None else result.accuracy(self.labels),
            "mean_steps": result.mean_steps,
            "spikes": spikes / len(result),
            "synaptic_updates": result.synaptic_updates,
            "digest": result.digest,
        }
        if placement.board and is_emulated:
            measures["modelled_cycles"] = result.hardware["modelled_cycles"] / len(result)
        elif placement.board:
            measures["modelled_cycles"] = self._estimated_cycles(network, placement)
        if self.energy:
            if is_emulated:
                # Counting records every spike, which would add to the overlay's cycles.
                result = self._run(network, Placement(threads=placement.threads), counting=True)
            counted = operations(result, on_chip or 0.0)
            measures["modelled_joules"] = result.energy(on_chip or 0.0).total
            measures["on_chip_accesses"] = counted.on_chip
            measures["off_chip_accesses"] = counted.off_chip
        return measures

    def _run(self, network: Model, placement: Placement, *, counting: bool) -> Result:
        with Runner(network, **asdict(placement)) as runner:
            return runner.run(self.data, pixel_max=self.pixel_max, count_accesses=counting)

    def _estimated_cycles(self, network: Model, placement: Placement) -> float | None:
        data: Any = self.data
        if self.pixel_max is not None:
            data = read_in_memory(data, network, pixel_max=self.pixel_max).samples
        mapping = map_to_board(network, placement, lambda: activity_of(network, data))
        return float(sum(mapping.facts["speed"]["cycles"].values())) if mapping.fits else None
