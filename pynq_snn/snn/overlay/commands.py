"""The command stream of the integrate-and-fire kernel, and the words that it keeps in DDR.

A command is a `COMMAND` record and what follows it. Addresses count 64-bit words.
"""

from enum import IntEnum

from pynq_snn.fpga.records import Record, declare_constants, declare_enum
from pynq_snn.network import DECAY_BITS

# A bank of tables is as deep as a block RAM, or as an UltraRAM.
BANK_WORDS, URAM_BANK_WORDS = 1024, 4096
MAX_FEEDS = 32
# Of the events of one tile.
MAX_SEGMENTS = 32
# For each axis of a lane's pixel in its block.
PIXEL_BITS = 3

# An event is a label (its source's number), a count and a tally.
# A list is cut into segments. It has a mark for each, which counts the events up to its end, and
# then the events.
LABEL_BITS, COUNT_BITS, TALLY_BITS = 24, 16, 24
# A tile's report of a step is a word for each feed, with its events above its updates, and then a
# word with the events that its stage has sent so far above the `Status` bits.
UPDATE_BITS = 39
# An entry of a sorted list is a byte: a sign above a neuron's slot.
SLOT_BITS = 7
# A sorted list starts with its wmax, its cluster and its histogram, at these bits.
CLUSTER_AT, HISTOGRAM_AT = 16, 24
VALUES_PER_WORD, COUNTS_PER_WORD, DELAYS_PER_WORD = 4, 8, 16
# Spike counts are estimated from this many bits of the membrane potential and of 1 / threshold.
QUOTIENT_BITS, RECIPROCAL_BITS = 12, 16


class Op(IntEnum):
    # `count` times a word for each of `lanes`, to `address` onwards.
    LOAD_TABLES = 1
    # The same for the units of these lanes, as `NEURON` records to row `address` onwards.
    LOAD_NEURONS = 2
    # `count` words of delays.
    LOAD_DELAYS = 3
    # A `PASS`, a `PLACE` for each `Area`, `count` times a `FEED`, a `DRAIN`, a `TILE`, and a word
    # for each lane with its pixel in a block.
    PASS = 4
    # A `PASS`, and a `PLACE` for each `Area`. The potentials are the scores, in `count` words.
    CHECK_EXIT = 5


class Area(IntEnum):
    """What a pass keeps in DDR. The first three are in `work`, the others in `results`."""

    EVENTS = 0
    STATE = 1
    # The counts that reach the neurons through an identity skip, a byte each, in their own order.
    SKIP = 2
    # The steps after which a sample ended early, or 0.
    EXIT_STEP = 3
    REPORT = 4
    POTENTIALS = 5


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
    # Nothing: the plane of tallies keeps the step's counts, which are saved for a skip.
    COUNT = 3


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
    # In each step the tile adds its events to a list of so many `marks`, after the segments of
    # earlier tiles.
    emits=1,
    marks=16,
    first_mark=16,
    # Where its counts go, from the start of that list.
    counts_at=25,
    # The neuron units add an identity skip.
    adds_skip=1,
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
    # currents, whose words end the command.
    own_biases=1,
    opens=31,
    closes=31,
    first_row=12,
    share=6,
    slots=13,
    width=13,
    neurons=15,
    # A unit's neurons in each segment of the list.
    segment=15,
    # The blocks that hang over the map's edge: those of this column, and those from this neuron on.
    cut_column=13,
    cut_from=15,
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
    # The segments that the tile reads, of a list with so many `marks`.
    first_mark=16,
    stop_mark=16,
    marks=16,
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
    # The place, among all the input's, of the first word of values that the tile reads.
    first_word=22,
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
    # In a diagonal table, 2 ** `channel_shift` channels share a record, and a channel's low bits
    # are its neuron's slot.
    channel_shift=2,
    slot_mask=SLOT_BITS,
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
    # A phase's pivot, the last pixel of a block that it reaches, is the phase shifted by this.
    stride_shift=3,
)

# From one tap to the next, the record rises by this much.
WALK = Record("Walk", right_records=32, down_records=32)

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
    # Tails lie lane after lane. A sorted one is a burst, and the dense ones of all lanes together
    # are so many `bursts`. None has more than `longest_burst` + 1 words.
    bursts=7,
    longest_burst=4,
    # Each channel reaches only its own, so a word has the weights of several source channels.
    diagonal=1,
    bins=9,
    independent=1,
    ddr_base=28,
    ddr_stride=12,
    # From a block's sums to the next one's.
    right_sums=13,
    down_sums=13,
    # The tile has so many whole blocks along each axis, and then the `rest` pixels of one more.
    rows=13,
    row_rest=PIXEL_BITS,
    columns=13,
    column_rest=PIXEL_BITS,
)

# One projection into a tile. The axes are the vertical and then the horizontal.
FEED = (PLACE, FILTER, SHAPE, AXIS, AXIS, SOURCE, WALK, LOOKUP)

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
    # In a block that hangs over that edge of the map, the neuron does not exist.
    past_right=1,
    past_bottom=1,
    skip_weight=16,
)


def reciprocal(divisor: int) -> int:
    return 0xFFFFFFFF // divisor


def definitions(lanes: int, units: int, uram_tables: int) -> str:
    """All of this module, as C++."""
    constants = declare_constants(
        bank_words=URAM_BANK_WORDS if uram_tables else BANK_WORDS,
        max_feeds=MAX_FEEDS,
        max_segments=MAX_SEGMENTS,
        pixel_bits=PIXEL_BITS,
        label_bits=LABEL_BITS,
        count_bits=COUNT_BITS,
        tally_bits=TALLY_BITS,
        update_bits=UPDATE_BITS,
        slot_bits=SLOT_BITS,
        cluster_at=CLUSTER_AT,
        histogram_at=HISTOGRAM_AT,
        values_per_word=VALUES_PER_WORD,
        counts_per_word=COUNTS_PER_WORD,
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
        "SNN_URAM_TABLES": str(uram_tables),
        "SNN_EACH_LANE(CALL)": " ".join(
            f"CALL({n}, {n % units}, {n // units})" for n in range(lanes)
        ),
        "SNN_EACH_UNIT(CALL)": " ".join(f"CALL({n})" for n in range(units)),
    }
    defined = "\n".join(f"#define {name} {text}" for name, text in macros.items())
    return "\n\n".join([constants, *declared, defined])
