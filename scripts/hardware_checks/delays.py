"""What Vitis allows for each operator on a part, in ns, from `delays.json`."""

import json
from pathlib import Path

import numpy as np

from pynq_snn.errors import SettingsError

_FILE = Path(__file__).with_suffix(".json")


class Delays:
    """An operator has one delay, or one for each of some widths, with straight lines between."""

    def __init__(self, part: str) -> None:
        parts = json.loads(_FILE.read_text(encoding="utf-8"))
        stand_ins = (name for name in parts if part.startswith(tuple(parts[name].get("for", ()))))
        # The part whose figures these are: its own, or a slow one of its family.
        self.part = part if part in parts else next(stand_ins, None)
        if self.part is None:
            raise SettingsError(f"there are no operator delays for {part}; add them to {_FILE}")
        self._table = parts[self.part]
        scaled = self._table.get("scaled")
        self._other = (Delays(scaled["from"]), scaled["by"]) if scaled else None

    def of(self, operator: str, width: int = 1) -> float:
        if operator not in self._table and self._other:
            return self._other[0].of(operator, width) * self._other[1]
        delay = self._table[operator]
        if isinstance(delay, dict):
            return float(np.interp(width, list(map(int, delay)), list(delay.values())))
        return delay
