"""The command stream of the integrate-and-fire kernel, and the words that it keeps in DDR.

A command is a `COMMAND` record and what follows it. Addresses count 64-bit words.
"""

from enum import IntEnum

from pynq_snn.fpga.records import Record, declare_constants, declare_enum
from pynq_snn.network import DECAY_BITS

BANK_WORDS = 1024
MAX_FEEDS = 32

# An event is a label (its source's number), a count and a tally. A list is a length, then events.
LABEL_BITS, COUNT_BITS, TALLY_BITS = 24, 16, 24
# A tile's report of a step is a word for each feed, with its events above its updates, and then a
# word of `Status` bits.
UPDATE_BITS = 39
# An entry of a sorted list is a byte: a sign above a neuron's slot.
SLOT_BITS = 7
# A sorted list starts with its wmax, its cluster and its histogram, at these bits.
CLUSTER_AT, HISTOGRAM_AT = 16, 24
VALUES_PER_WORD, DELAYS_PER_WORD = 4, 16
# Spike counts are estimated from this many bits of the membrane potential and of 1 / threshold.
QUOTIENT_BITS, RECIPROCAL_BITS = 12, 16


class Op(IntEnum):
    # `count` times a word for each of `lanes`, to `address` onwards.
    LOAD_TABLES = 1
    # The same for the units of these lanes, as `NEURON` records to row `address` onwards.
    LOAD_NEURONS = 2
    # `count` words of delays.
    LOAD_DELAYS = 3
    # A `PASS`, a `DRAIN`, a `TILE`, a `PLACE` for each `Area`, and `count` times a `FEED`.
    PASS = 4
    # A `PASS`, and the `PLACE` of the exit steps and of the scores, which take `count` words.
    CHECK_EXIT = 5


class Area(IntEnum):
    """What a pass keeps in DDR. Events and state are in `work`, the others in `results`."""

    EVENTS = 0
    STATE = 1
    # The steps after which a sample ended early, or 0.
    EXIT_STEP = 2
    REPORT = 3
    POTENTIALS = 4


class Clock(IntEnum):
    """Where a place's steps count from."""

    RUN = 0
    START = 1
    PASS = 2


class Kind(IntEnum):
    """What a tile's neurons do."""

    SUBTRACT = 0
    TO_VALUE = 1
    ONCE = 2
    # Emit the sum as it is.
    RELAY = 3
    # Emit the rise of the largest sum so far.
    RISE = 4


class Tally(IntEnum):
    """What a neuron's events carry besides their count."""

    UNUSED = 0
    ORDINAL = 1
    TOTAL = 2


class Form(IntEnum):
    """What a word of a feed's table holds."""

    BYTES = 0
    HALVES = 1
    # Eight flags of -1. A flagged target keeps the largest tally that it is sent.
    MAXIMA = 2
    # Eight entries of a sorted list, or a part of its histogram.
    SORTED = 3


class Origin(IntEnum):
    EVENTS = 0
    # The inputs buffer, as counts, or first turned into random spikes.
    VALUES = 1
    BERNOULLI = 2


class When(IntEnum):
    NEVER = 0
    EVERY_STEP = 1
    STEP_ZERO = 2
    FIRST_OF_PASS = 3
    LAST_OF_PASS = 4


class Plane(IntEnum):
    """32 bits for each neuron of a tile. In DDR, units take turns with a word of two neurons."""

    POTENTIAL = 0
    CURRENT = 1
    TALLY = 2


class Status(IntEnum):
    SATURATED = 1
    TALLY_FULL = 2


COMMAND = Record("Command", op=4, lanes=6, address=16, count=25)

# The address `base + sample × sample_stride + (step & mask) × step_stride`.
PLACE = Record("Place", base=28, sample_stride=28, clock=2, step_stride=28, mask=21)

# One tile of one population, for every live sample and a range of steps.
PASS = Record(
    "Pass",
    # Counted from the first step of this start.
    step_offset=21,
    steps=21,
    # The tile writes a list of events in each step, or appends to that of an earlier tile.
    emits=1,
    appends=1,
    # A bit for each `Plane` that is saved between passes.
    state_planes=3,
    # Samples may have ended early.
    may_exit=1,
    # `When` the membrane potentials go to the results.
    records=3,
)

# A tile is a grid of blocks of pixels. A lane has `slots` neurons of each block, and the blocks'
# sums lie `stride` apart. Without `clears`, the sums last until the end of the pass. Only the
# kernel's own wiping `discards` them.
DRAIN = Record("Drain", clears=1, discards=1, slots=8, stride=8, neurons=13)

# What the neuron units need of a pass. A unit's `share` of lanes take turns, so its `slots` and
# `neurons` are that many times a lane's. The grid is `width` blocks across.
TILE = Record(
    "Tile",
    kind=3,
    max_count=8,
    # The count of every event, if it is not 0.
    fixed_count=15,
    ramps=1,
    tally=2,
    # Each block has rows of parameters of its own.
    own_rows=1,
    # Only the biases differ from block to block, and no current lasts. They take the plane of the
    # currents, whose words follow the feeds.
    own_biases=1,
    opens=31,
    closes=31,
    first_row=12,
    share=6,
    slots=13,
    width=13,
    neurons=15,
    # A neuron's label is its row's plus its block's.
    label=LABEL_BITS,
    label_right=LABEL_BITS,
    label_down=LABEL_BITS,
)

SOURCE = Record(
    "Source",
    origin=2,
    when=3,
    # The most events in a list, or the words of values.
    limit=24,
    # A bit for each delay in use.
    delays=16,
    stream_step=32,
)

FILTER = Record(
    "Filter",
    origin=2,
    full_scale=15,
    # The delay memory says, from this source on, whose delay is which.
    mixed_delays=1,
    delay_base=20,
    # Lanes get an event's tally in place of its count.
    takes_tally=1,
)

# A table has a record for each cell that a block sees, in each channel that reaches the tile.
SHAPE = Record(
    "Shape",
    height=24,
    height_reciprocal=32,
    width=24,
    width_reciprocal=32,
    first_channel=24,
    channels=24,
    channel_records=24,
)

# With `cell + shift = quotient × period + phase`, tap t reaches block `quotient - t` through the
# record of cell `phase + t × period`. Phases from `cut` on have one tap fewer.
AXIS = Record(
    "Axis",
    shift=32,
    reciprocal=32,
    period=24,
    cut=24,
    taps=16,
    blocks=13,
    cell_records=24,
    block_sums=13,
)

# From one tap to the next, the record rises and the block's first sum falls by this much.
WALK = Record("Walk", right_records=32, down_records=32, right_sums=13, down_sums=13)

# In each lane, a record has `head` words on chip, the first `histogram` of them a histogram, and
# `tail` words in DDR. A `staged` head comes from DDR too, and lies before the tail there.
LOOKUP = Record(
    "Lookup",
    form=2,
    histogram=3,
    head=6,
    tail=6,
    staged=1,
    head_base=15,
    # The tails of 2 ** `together` lanes are interleaved, and read in one burst.
    together=3,
    bins=9,
    independent=1,
    ddr_base=28,
    ddr_stride=12,
)

# One projection into a tile. The axes are the vertical and then the horizontal.
FEED = (FILTER, SHAPE, AXIS, AXIS, PLACE, SOURCE, WALK, LOOKUP)

NEURON = Record(
    "Neuron",
    threshold=32,
    bias=32,
    leak=32,
    floor=32,
    reset_value=32,
    ramp=32,
    initial_current=32,
    initial_potential=32,
    current_decay=24,
    potential_decay=24,
    label=LABEL_BITS,
    # (v >> shift) × reciprocal estimates v / threshold, for a membrane potential v.
    threshold_shift=5,
    threshold_reciprocal=RECIPROCAL_BITS + 1,
)


def reciprocal(divisor: int) -> int:
    return 0xFFFFFFFF // divisor


def definitions(lanes: int, units: int) -> str:
    """All of this module, as C++."""
    constants = declare_constants(
        bank_words=BANK_WORDS,
        max_feeds=MAX_FEEDS,
        label_bits=LABEL_BITS,
        count_bits=COUNT_BITS,
        tally_bits=TALLY_BITS,
        update_bits=UPDATE_BITS,
        slot_bits=SLOT_BITS,
        cluster_at=CLUSTER_AT,
        histogram_at=HISTOGRAM_AT,
        values_per_word=VALUES_PER_WORD,
        delays_per_word=DELAYS_PER_WORD,
        quotient_bits=QUOTIENT_BITS,
        reciprocal_bits=RECIPROCAL_BITS,
        decay_bits=DECAY_BITS,
        areas=len(Area),
        planes=len(Plane),
    )
    enums = (Op, Area, Clock, Kind, Tally, Form, Origin, When, Plane, Status)
    records = dict.fromkeys((COMMAND, PASS, DRAIN, TILE, *FEED, NEURON))
    declared = [*map(declare_enum, enums), *(record.declaration() for record in records)]
    macros = {
        "SNN_LANES": str(lanes),
        "SNN_EACH_LANE(CALL)": " ".join(
            f"CALL({n}, {n % units}, {n // units})" for n in range(lanes)
        ),
        "SNN_EACH_UNIT(CALL)": " ".join(f"CALL({n})" for n in range(units)),
    }
    defined = "\n".join(f"#define {name} {text}" for name, text in macros.items())
    return "\n\n".join([constants, *declared, defined])
