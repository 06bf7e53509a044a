"""HLS pragmas, and the forms that both Vitis HLS 2022.1 and 2024.1 document (UG1399).

Vitis only warns about a pragma that it cannot read, and then builds something else.
"""

import re
from typing import NamedTuple

# An option takes a variable, a constant expression, any name, nothing, or one of some words.
VARIABLE, NUMBER, NAME, FLAG = "<variable>", "<number>", "<name>", ""
_SPLIT = {"variable": VARIABLE, "type": "complete block cyclic", "factor": NUMBER, "dim": NUMBER}
_OPTIONS = {
    "AGGREGATE": {"variable": VARIABLE, "compact": "bit byte none auto"},
    "ALLOCATION": {"function": FLAG, "instances": NAME, "limit": NUMBER},
    "ARRAY_PARTITION": _SPLIT,
    "BIND_OP": {"variable": VARIABLE, "op": "mul add sub", "impl": "fabric dsp", "latency": NUMBER},
    "BIND_STORAGE": {
        "variable": VARIABLE,
        "type": "fifo ram_1p ram_1wnr ram_2p ram_s2p ram_t2p rom_1p rom_2p rom_np",
        "impl": "auto bram lutram srl uram",
        "latency": NUMBER,
    },
    "DATAFLOW": {"disable_start_propagation": FLAG},
    "DEPENDENCE": {
        "variable": VARIABLE,
        "type": "inter intra",
        "direction": "raw war waw",
        "distance": NUMBER,
        "dependent": "true false",
    },
    "INLINE": {"off": FLAG, "recursive": FLAG},
    "INTERFACE": {
        "mode": "axis m_axi s_axilite",
        "port": VARIABLE,
        "bundle": NAME,
        "offset": NAME,
        "depth": NUMBER,
        "latency": NUMBER,
        "max_widen_bitwidth": NUMBER,
        "max_read_burst_length": NUMBER,
        "max_write_burst_length": NUMBER,
        "num_read_outstanding": NUMBER,
        "num_write_outstanding": NUMBER,
    },
    "LOOP_FLATTEN": {"off": FLAG},
    "LOOP_TRIPCOUNT": {"min": NUMBER, "max": NUMBER, "avg": NUMBER},
    "PIPELINE": {"ii": NUMBER, "off": FLAG, "style": "stp flp frp"},
    "STABLE": {"variable": VARIABLE},
    "STREAM": {"variable": VARIABLE, "depth": NUMBER, "type": "fifo"},
    "UNROLL": {},
}
_REQUIRED = {"BIND_OP": "op", "BIND_STORAGE": "type"}
# What a word that stands alone is short for, as in `ARRAY_PARTITION variable=x complete`.
_BARE = ("type", "direction", "dependent", "mode")
_OPTION = re.compile(r"(\w+)(?:\s*=\s*(\(.*?\)(?=\s|$)|\S+))?")


class Pragma(NamedTuple):
    name: str
    options: dict[str, str]

    @staticmethod
    def parse(text: str) -> "Pragma":
        name, _, rest = text.strip().partition(" ")
        known = _OPTIONS.get(name.upper(), {})
        options = {}
        for option, value in _OPTION.findall(rest):
            word = option.lower()
            owner = next((key for key in _BARE if word in known.get(key, "").split()), None)
            options.update({owner: word} if owner and not value else {word: value})
        return Pragma(name.upper(), options)

    @property
    def expressions(self) -> dict[str, str]:
        """The C++ in its options, for the compiler to resolve."""
        known = _OPTIONS.get(self.name, {})
        return {
            option: f"&{value}" if known[option] == VARIABLE else value
            for option, value in self.options.items()
            if known.get(option) in (VARIABLE, NUMBER) and value not in ("", "return")
        }

    @property
    def problem(self) -> str | None:
        if self.name not in _OPTIONS:
            return f"pragma {self.name} is not one of {', '.join(_OPTIONS)}"
        known = _OPTIONS[self.name]
        for option, value in self.options.items():
            if option not in known:
                return f"pragma {self.name} has no option {option!r}"
            free = known[option] in (VARIABLE, NUMBER, NAME)
            if not (value if free else value.lower() in known[option].split(" ")):
                return f"pragma {self.name} cannot take {option}={value}"
        if "variable" in known and "variable" not in self.options:
            return f"pragma {self.name} names no variable"
        if (needed := _REQUIRED.get(self.name)) and needed not in self.options:
            return f"pragma {self.name} needs the option {needed!r}"
        return None
