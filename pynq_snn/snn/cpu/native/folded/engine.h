/* The path for a few steps of direct input through a feed-forward network. cffi reads this file as
 * it is, after the one of the same name a folder up.
 *
 * A batch of samples runs layer by layer. A frame holds one step of one sample's counts: int16,
 * channels last, with each cell's channels padded to whole blocks. Cells are numbered through the
 * batch. Python lays everything out, so this code knows no geometry. */

enum {
    SNN_BLOCK = 16,     /* channels that are summed together */
    SNN_CELL_GROUP = 8, /* products work on whole groups of cells, and so past a band's end */
    SNN_RUN = 64        /* parameters and fan-outs are stored for runs of this many slots */
};

/* A larger membrane potential could round up to 2^31 as a float. */
enum { SNN_LARGEST_SCALED = 0x7FFFFF00 };

/* What Python must know of an instruction set to lay tables out and to weigh the methods. */
struct snn_folded_traits {
    uint32_t has_bytes;   /* it multiplies four unsigned by four signed bytes in one lane */
    uint32_t unit;        /* how many 16-bit counts a product takes at once */
    uint32_t interleaves; /* a unit's weights lie together for each target, not for each source */
    uint32_t taps;        /* a depthwise link's taps come in groups of this many */
    uint32_t product_blocks, gather_blocks; /* the widest tiles of 16-bit counts */
    /* Rough cycles: for a block of targets and one count, to list a block, and for a window. */
    float product_cycles, gather_cycles, list_cycles, window_cycles;
};

/* The source again, with a border of zeros and perhaps as bytes. Sizes are in elements. */
struct snn_padded {
    void *frames; /* NULL if the source's own frames serve */
    uint32_t as_bytes;
    uint32_t rows, row_slots;
    uint32_t corner, row_pitch, frame_pitch;
};

/* Target blocks [first, first + blocks) take `units` units of each window. */
struct snn_product_tile {
    uint32_t first, blocks, units;
    const uint32_t *offsets; /* (units): bytes from the window's origin */
    const void *weights;     /* (units, blocks), each of a block's weights for a unit */
};

/* Source blocks [start, stop) lie in a window. Adding `to_row` to their entries gives rows. */
struct snn_span {
    uint32_t start, stop, to_row;
};

enum snn_rows {
    SNN_QUAD_ROWS, /* int8 weights and counts that fit a byte; see add_quad_rows for their order */
    SNN_BYTE_ROWS,
    SNN_WORD_ROWS
};

/* An entry is an event: its slot or row times 2^16, plus its count modulo 2^16. */
struct snn_gather {
    const void *table; /* (tiles, rows, blocks x SNN_BLOCK); NULL if the method does not apply */
    uint32_t kind, tiles, rows, blocks;
    uint32_t prefetches; /* the table is too large to stay in the nearest cache */
    uint32_t span_count;
    const struct snn_span *spans; /* (cells of a frame, span_count) */
    uint32_t *entries;
    uint32_t *starts; /* (steps, batch, source blocks + 1): each block's first entry */
    /* The entries of each window in a band, and where each ends. */
    uint32_t *windows, *window_ends;
};

/* A projection, or the window of a max pool. */
struct snn_layer_link {
    uint32_t source, projection;
    uint32_t steps; /* 1 for direct input, which is summed once */
    const int16_t *fan_out;
    const uint32_t *fan_out_at; /* where each run of the source's slots finds its fan-outs */

    struct snn_padded padded;
    const uint32_t *origins; /* (cells): the byte at which each window starts in a step's frames */

    /* Each channel reads its own source channel. */
    uint32_t taps;
    const uint32_t *tap_offsets;
    const int16_t *tap_weights; /* (taps, depth) */

    /* Otherwise every count is multiplied, or the rows of the events are gathered. */
    uint32_t tile_count;
    const struct snn_product_tile *tiles;
    struct snn_gather gather;
    float product_cycles; /* for a cell */
    float frame_cycles, event_cycles;
    uint32_t gathers; /* in the present batch */
};

/* A run of neurons. */
struct snn_neurons {
    float inverse[SNN_RUN]; /* about 1 / threshold */
    int32_t threshold[SNN_RUN], initial_potential[SNN_RUN], floor[SNN_RUN];
};

/* Which biases and which neurons a run of slots has. Runs that are alike share them. */
struct snn_run {
    uint32_t biases, neurons;
};

struct snn_layer {
    uint32_t is_max_pool;
    uint32_t cells, depth, slots; /* of a frame */
    int16_t *counts;              /* (steps, batch, slots) */
    uint32_t step_slots;          /* 0 for the input */

    uint32_t band; /* this many cells are summed before they fire */
    /* The first `direct_links` come from the input, with their weights divided by `gain`. */
    uint32_t link_count, direct_links;
    struct snn_layer_link *links;
    int32_t gain;

    int32_t max_count;
    /* Whether the whole part of v x inverse is the count. If not, it may be one less. */
    uint32_t inverse_is_exact;
    /* If not, there is one step that cannot overflow, and biases include initial potentials. */
    uint32_t keeps_potentials;
    const struct snn_run *runs; /* through a batch */
    const int32_t *biases;
    const struct snn_neurons *neurons;
};

struct snn_folded {
    uint32_t steps, batch;
    uint32_t input_channels;
    uint32_t layer_count, outputs;
    struct snn_layer *layers;
    const uint32_t *output_slots;
    /* Each for a band, but the output layer leaves all its membrane potentials. */
    int32_t *direct_sums, *sums, *potentials;
};

const struct snn_folded_traits *snn_folded_traits(int isa);
