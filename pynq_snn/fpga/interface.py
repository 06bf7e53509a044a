"""What every kernel looks like from outside: its ports, its registers and its replies."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

MAGIC = 0x534E4E50

WORD_BYTES = 8
STREAM_PORT = "commands"
CONTROL_BUNDLE = "control"
# The `depth` of every m_axi port, and so the size of every buffer in co-simulation.
COSIM_WORDS = 1 << 14

# HP ports are AXI3, whose bursts have at most this many words.
LONGEST_BURST = 16
# The requests that the adapter of a port with manual bursts can hold. It is far more than are in
# flight, since a request may be split at a page and a full adapter would deadlock the kernel.
ADAPTER_REQUESTS = 32

# The block-level control register, and its bits.
CONTROL, START, DONE, IDLE = 0x00, 1, 2, 4


class Pointer(NamedTuple):
    """A pointer argument. Its register holds the physical address of a buffer of 64-bit words."""

    name: str
    bundle: str
    buffer: str
    writes: bool = False


BUFFERS = ("tables", "inputs", "work", "results")

# A dataflow process may not share a pointer, so a buffer that is read and written has two.
PORTS = (
    Pointer("tables", "fetch", "tables"),
    Pointer("inputs", "events", "inputs"),
    Pointer("work_in", "events", "work"),
    Pointer("results_in", "events", "results"),
    Pointer("work_out", "events", "work", writes=True),
    Pointer("results_out", "events", "results", writes=True),
)

# The HP port of each master.
HP_PORTS = {"events": 0, "dma": 1, "fetch": 2}

SCALARS = (
    "action",
    "question",
    # The words that the DMA sends, and the size of each buffer. The kernel stays within them.
    "command_words",
    *(f"{buffer}_words" for buffer in BUFFERS),
    "samples",
    "first_index",
    "seed_key",
    "first_step",
    "steps",
    "keep_state",
    "margin",
    "min_steps",
)
REPLY = "reply"


class Action(IntEnum):
    """`IDENTIFY` touches no memory, and replies with word `question` of the identity."""

    IDENTIFY = 0
    RUN = 1


class Fault(IntFlag):
    """The bits of the reply to a run. With any of them set, the results are worthless."""

    UNKNOWN_COMMAND = 1
    SHORT_STREAM = 2
    READ_OUT_OF_RANGE = 4
    WRITE_OUT_OF_RANGE = 8


def _offsets() -> dict[str, int]:
    # Vitis gives a 64-bit pointer 12 bytes and a scalar 8, and reserves those below 0x20.
    sizes = {port.name: 12 for port in PORTS} | dict.fromkeys((*SCALARS, REPLY), 8)
    offsets, offset = {}, 0x20
    for name, size in sizes.items():
        offsets[name] = offset
        offset += size
    return offsets


# Byte offsets. A pointer's high word follows its low word.
REGISTERS = _offsets()
