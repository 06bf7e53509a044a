"""The JSON files of pytorch-sbs, which may hold comments."""

import json
import re
from pathlib import Path
from typing import Any

from pynq_snn.errors import ConversionError, FileError
from pynq_snn.storage.binary import check_size, reading

_MAX_BYTES = 1 << 20
# What is never closed is kept to the end, for JSON to refuse, and not searched again and again.
_STRING_OR_COMMENT = re.compile(
    r'("(?:\\.|[^"\\])*"?|/\*(?!.*?\*/).*)|//[^\n]*|/\*.*?\*/', re.DOTALL
)


class Section:
    """A JSON object whose entries are checked as they are read."""

    def __init__(self, entries: object, file: Path) -> None:
        self.file = file
        if not isinstance(entries, dict):
            raise self.fail(f"expected a JSON object, not {entries!r:.40}")
        self._entries = entries

    def fail(self, problem: str) -> ConversionError:
        return ConversionError(f"cannot import '{self.file}': {problem}")

    def get(self, key: str, default: Any) -> Any:
        """An entry of the same kind as its default."""
        value = self._entries.get(key, default)
        if not isinstance(value, int | float if isinstance(default, float) else type(default)):
            raise self.fail(f"{key} must be of type {type(default).__name__}, not {value!r:.40}")
        return value

    def section(self, key: str) -> "Section":
        return Section(self.get(key, {}), self.file)

    def pair(self, key: str, layer: int, default: int) -> tuple[int, int]:
        """A layer's entry in a list of pairs, which may stop short."""
        pairs = self.get(key, [])
        pair = pairs[layer] if layer < len(pairs) and pairs[layer] != [] else [default, default]
        if not isinstance(pair, list) or [type(number) for number in pair] != [int, int]:
            raise self.fail(f"{key} of layer {layer} must be two whole numbers, not {pair!r:.40}")
        return pair[0], pair[1]


def read_section(file: Path) -> Section:
    with reading(file, FileError):
        check_size("it", file.stat().st_size, _MAX_BYTES)
        text = file.read_text(encoding="utf-8-sig")
        entries = json.loads(_STRING_OR_COMMENT.sub(lambda found: found[1] or "", text))
    return Section(entries, file)
