"""The command stream of the Spike-by-Spike kernel, which is a list of `PASS` records.

Addresses count 64-bit words. A word holds two states, or one spike, or four rates, or eight weight
codes. The registers give a start's steps, so the same passes serve every chunk.
"""

from pynq_snn.fpga.records import Record, declare_constants, declare_enum
from pynq_snn.network.sbs import MAX_POPULATION, STATE_BITS
from pynq_snn.sbs.compiler import DRAW_SHIFT, MAX_GAIN, PRODUCT_SHIFT, RATE_BITS, Rule

# In one start. Every start but a layer's last has a multiple of RATES_PER_WORD.
MAX_STEPS = 2048
RATES_PER_WORD = 64 // RATE_BITS
# A sample's results are its verdict and its scores. The verdict is the steps taken, and this flag
# once the sample has exited early.
ENDED_BIT = 32

ADDRESS_BITS = 28
TILE_BITS = 13
# Places in the source RAM wrap at this width, as do the steps between them.
CELL_BITS = 16
NEURON_BITS = MAX_POPULATION.bit_length()

# One tile, which is a run of one layer's populations.
PASS = Record(
    "Pass",
    rule=2,
    draws_own=1,
    independent=1,
    floats=1,
    stationary=1,
    # Whether the source is in the sample's part of the inputs buffer, not of the work buffer.
    reads_input=1,
    # Whether the tile sends spikes, writes its states in each step, and holds the scores.
    sends=1,
    records=1,
    has_scores=1,
    neurons=NEURON_BITS,
    # The state of every neuron before the first step.
    share=STATE_BITS,
    populations=TILE_BITS,
    first_population=26,
    # A window has `cells` of `channels`, so `sources` in all. Its totals take 2^`slot_bits` places.
    cells=CELL_BITS,
    channels=CELL_BITS + 1,
    sources=CELL_BITS + 1,
    slot_bits=4,
    # The walk over windows and their cells, in half-words from `source_base`.
    first_place=1,
    first_column=CELL_BITS,
    columns=CELL_BITS,
    window_right=CELL_BITS,
    window_down=CELL_BITS,
    kernel_columns=CELL_BITS,
    cell_right=CELL_BITS,
    cell_down=CELL_BITS,
    # In a sample's part of the work buffer. A stride leads to the next step.
    source_base=ADDRESS_BITS,
    source_words=CELL_BITS,
    source_stride=ADDRESS_BITS,
    state_base=ADDRESS_BITS,
    spike_base=ADDRESS_BITS,
    spike_stride=ADDRESS_BITS,
    record_base=ADDRESS_BITS,
    record_stride=ADDRESS_BITS,
    # In the tables buffer.
    weight_base=ADDRESS_BITS,
    # In the inputs buffer: the layer's rates, and where the first sample's part begins.
    rate_base=ADDRESS_BITS,
    input_base=ADDRESS_BITS,
    # In that part: a word with the keys of the spikes received and of the spikes sent.
    key_base=ADDRESS_BITS,
    # From one sample to the next.
    input_stride=ADDRESS_BITS,
    work_stride=ADDRESS_BITS,
    result_stride=ADDRESS_BITS,
)


def definitions(lanes: int) -> str:
    """The C++ for all of the above."""
    constants = declare_constants(
        state_bits=STATE_BITS,
        rate_bits=RATE_BITS,
        draw_shift=DRAW_SHIFT,
        product_shift=PRODUCT_SHIFT,
        max_gain=MAX_GAIN,
        max_steps=MAX_STEPS,
        rates_per_word=RATES_PER_WORD,
        ended_bit=ENDED_BIT,
        address_bits=ADDRESS_BITS,
        tile_bits=TILE_BITS,
        cell_bits=CELL_BITS,
        neuron_bits=NEURON_BITS,
        step_bits=MAX_STEPS.bit_length(),
        group_bits=((1 << NEURON_BITS) // lanes).bit_length(),
        lane_bits=lanes.bit_length() - 1,
    )
    return "\n\n".join([constants, declare_enum(Rule), PASS.declaration()])
