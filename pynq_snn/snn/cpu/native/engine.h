/* The integrate-and-fire engine. cffi reads this file as it is, so it has no preprocessor lines:
 * include it once, after <stddef.h> and <stdint.h>. docs/semantics.md defines the arithmetic.
 *
 * Python lays everything out, so this code knows no geometry. A node is a row of slots, in strips
 * of 64, that holds its neurons channels last with some idle slots between them. One node runs a
 * chunk of steps before the next does, a tile of up to 4 strips at a time, so that the weights
 * and state of a tile stay in cache. */

/* Vectors may run this many entries past the end of an event list. */
enum { SNN_LIST_SLACK = 32 };

enum snn_encoding { SNN_REGULAR, SNN_BERNOULLI, SNN_LATENCY, SNN_DIRECT, SNN_SPIKES };

enum snn_rule {
    SNN_INPUT,
    SNN_PLAIN, /* integrate, fire and subtract the threshold, and nothing else */
    SNN_GENERAL,
    SNN_MAX_POOL
};

/* The first four add a table row for each event. A row has slots 0, 32, 1, 33, ... of a strip. */
enum snn_form {
    SNN_BYTES,        /* 8-bit weights plus 128, summed in 16 bits */
    SNN_WORDS,        /* int16 weights, summed in 32 bits */
    SNN_COMPARE,      /* PSP: bytes of 2 x level, plus 1 for a negative weight; 16-bit sums */
    SNN_WIDE_COMPARE, /* the same codes in 16 bits, and 32-bit sums */
    SNN_CHANNELS,     /* depthwise: int16 weights, in slot order */
    SNN_SORTED        /* PSP: walks sorted lists, and scatters */
};

/* How a link with table rows sums a chunk. Each chunk takes the cheapest for its activity. */
enum snn_method {
    SNN_BY_STEP,   /* a step's events add up in registers: best for many events */
    SNN_BY_WINDOW, /* the same for single spikes in a small table, with less work for each */
    SNN_BY_SOURCE, /* each event adds to its step's sums in memory: best for few events */
    SNN_BY_PRODUCT /* multiplies every count, zero or not: best where most sources fire */
};

/* Source slots [start, stop) that reach a tile, with their weights from table row `row` on.
 * SNN_CHANNELS and max pools map them one to one to the tile's slots from `slot` on. */
struct snn_segment {
    uint32_t start, stop, row, slot;
};

/* The fan-in of tile k is segments [first[k], first[k + 1]). */
struct snn_wiring {
    const uint32_t *first;
    const struct snn_segment *segments;
};

/* What an event of either compare drew, for the slots of a strip mod 16. */
struct snn_draw {
    uint16_t least[16]; /* the smallest code that is sent; for SNN_COMPARE, in both bytes */
    int16_t wmax[16];
};

struct snn_timed {
    uint32_t event, step;
};

/* A chunk's events, by step and then by source slot. */
struct snn_events {
    uint32_t *sources;
    uint32_t *amounts; /* the count, in both halves */
    struct snn_draw *draws;
    /* (steps + 1, source strips + 1): the slots with an event, and how many events come earlier. */
    uint64_t *masks;
    uint32_t *ranks;
    /* SNN_BY_WINDOW: the sources again, and the table rows of one tile in each step, times 8. */
    uint16_t *short_sources, *windows; /* (events), and (steps, rows + SNN_LIST_SLACK) */
    uint32_t *window_lengths;          /* (steps) */
    uint32_t *active; /* the slots with any event, where the link prefetches their rows */
    /* SNN_BY_SOURCE: slot k's events are by_source[starts[k]] up to by_source[starts[k + 1]].
     * SNN_BY_PRODUCT sets `starts` alone, to skip the tiles that receive nothing. */
    struct snn_timed *by_source;
    uint32_t *starts;
};

/* SNN_BY_PRODUCT: a direct convolution of bytes, four source slots (a quad) at a time. */
struct snn_product {
    /* The source as bytes with a border of zeros: `rows` rows, from `corner` on, in each step. */
    uint8_t *bytes;
    uint32_t step_bytes, corner, row_bytes, rows, row_slots, source_row_slots;
    /* A strip is 64 / width patches, which share their weights and lie `patch_bytes` apart. */
    uint32_t width, patch_bytes;
    const uint32_t *origins;   /* (target strips): where its first patch's window starts */
    const uint8_t *used_slots; /* (target strips) */
    uint32_t quads, blocks;
    const uint32_t *offsets; /* (quads), within a window */
    const int8_t *weights;   /* (blocks, quads, width, 4); strip k takes block k mod blocks */
};

struct snn_psp {
    uint32_t bins, independent;
    const uint32_t *neuron_of, *row_of; /* (source slots) */
    uint32_t *next_draw;                /* (source slots), for cluster 0 */

    /* Either compare */
    uint32_t cluster_of[16];
    const int16_t *wmax; /* (rows, 16) */

    /* SNN_SORTED */
    uint32_t clusters, columns;
    const int32_t *lengths;   /* (rows, clusters) */
    const int32_t *histogram; /* (rows, clusters, bins) */
    /* (rows, columns), in list order: the weight applied, the kernel tap and the target channel. */
    const int16_t *applied;
    const uint32_t *taps, *channels;
    /* The slot offsets that each tap reaches from each source row and column; -1 is off the map. */
    uint32_t height, width, kernel_height, kernel_width;
    const int32_t *row_offsets, *column_offsets;
    int32_t *tap_offsets;
};

/* A projection, or one pass of a projection whose clusters need several. */
struct snn_link {
    uint32_t form, projection, source;
    uint32_t constant_input; /* direct input without delays, which is summed once */
    uint32_t counts_events;
    uint32_t delay, longest_delay;
    const uint8_t *delays; /* (source slots); NULL if all are `delay` */
    int16_t *delayed;      /* (chunk, source slots), if `delays` is set */
    const uint32_t *fan_out; /* (source slots); zeros for PSP */
    uint32_t counted_slots;  /* this many make fewer than 2^32 updates in a chunk */

    struct snn_wiring wiring;
    const void *table; /* (strips, rows, 64) */
    uint32_t rows;
    uint32_t headroom; /* this many events cannot overflow a sum */
    float visits;      /* how many table rows of a strip an event adds, on average */
    uint32_t single_spikes;
    uint32_t has_windows; /* SNN_BY_WINDOW applies: at most 2^13 rows, the last of weight 0 */
    uint32_t prefetches;  /* the table is dense, and too large to stay in cache */
    struct snn_psp psp;
    struct snn_product product; /* its weights are NULL where the method does not apply */

    /* Of the present chunk. */
    uint32_t method;
    /* Sources that nearly always fire are listed once, as a step after the last, and then with a
     * count of -1 in the steps that they miss. */
    uint32_t has_baseline;
    uint32_t active_count;
    struct snn_events events;
    uint64_t arrivals, updates;
    uint64_t *drawn_updates; /* (chunk), for PSP */
};

/* Each array repeats every `period` slots. NULL leaves that term out. */
struct snn_parameters {
    uint32_t period;
    uint32_t max_count, opens, closes;
    uint32_t subtracts;
    /* A membrane potential within this of 0 reaches no floor and no overflow in a chunk. */
    int32_t safe_potential;
    const int32_t *threshold, *bias, *floor, *initial_potential;
    const int32_t *current_decay, *initial_current, *potential_decay, *leak, *reset_value, *ramp;
    const float *inverse; /* a little under 1 / threshold, for SNN_PLAIN neurons that burst */
};

struct snn_node {
    uint32_t rule;
    uint32_t neurons, slots;
    const uint32_t *slot_of; /* (neurons); NULL if neuron n has slot n */
    uint32_t tiles;
    const uint32_t *tile_starts; /* (tiles + 1) */

    /* Rows of counts, `stride` apart: `history` for earlier steps, then the chunk's own. */
    int16_t *counts;
    uint32_t stride, history;
    int32_t *trace; /* (chunk, slots): potentials, where they are recorded or scored */

    struct snn_parameters parameters;
    int32_t *potential, *current, *spent; /* membrane potential, synaptic current, has fired */
    int32_t *drive;     /* the bias plus the sums of constant input, if there are any */
    int32_t *scattered; /* (chunk, slots): the sums of SNN_SORTED links, if there are any */
    uint32_t link_count;
    struct snn_link *links;
    /* Where only the next node reads this one, and pools it: band k, from tile bands[k] on, is all
     * that row k of the pool reads. */
    uint32_t band_count;
    const uint32_t *bands; /* (band_count + 1) */

    /* SNN_MAX_POOL */
    uint32_t source;
    struct snn_wiring wiring;
    uint32_t *totals; /* (source slots) */
};

struct snn_input {
    uint32_t encoding, full_scale, spike_count;
    int16_t *values;  /* (slots) */
    uint32_t *timing; /* (slots): a phase, a spike time or a key */
};

/* Memory that a stream keeps between calls. */
struct snn_region {
    void *start;
    size_t bytes;
};

/* A network with the state of one sample at a time, for one thread. */
struct snn_worker {
    int isa;
    uint32_t chunk, node_count, projections, output_fires;
    struct snn_input input;
    struct snn_node *nodes;
    int32_t *sums;         /* (chunk + 1, slots of a tile) */
    int16_t *busy, *spare; /* each (slots of the widest node) */
    uint32_t region_count;
    const struct snn_region *regions;
    const struct snn_folded *folded; /* if set, it runs in place of the nodes */

    /* Samples [sample, stop) are this worker's, and the first has run `step` steps of the job. */
    size_t sample, stop;
    uint32_t step;
    uint32_t saturated_at; /* the first step of the chunk that clipped a value */
    uint32_t idle;         /* the job has no more samples to give */
};

struct snn_job {
    const void *inputs; /* (samples, inputs), or (samples, steps, inputs) */
    uint32_t inputs_are_words;
    size_t samples;
    uint32_t steps, seed, first_index, latency_window;
    uint32_t min_steps; /* 0 for no early exit */
    int64_t margin;

    /* Shaped as in an Outcome. The recordings start as zeros. */
    int32_t *scores, *steps_taken;
    int64_t *events, *updates;
    uint8_t *saturated;
    int16_t **spikes;     /* NULL, or for each node NULL or (samples, steps, neurons) */
    int32_t **potentials; /* likewise */

    /* A stream's regions, sample after sample, and the steps that it has run so far. */
    uint8_t *states;
    uint32_t elapsed;

    /* Workers claim `share` samples at a time. */
    size_t share, claimed;
};

/* Memory that starts on a cache line. NULL if there is none. */
void *snn_allocate(size_t bytes);
void snn_free(void *memory);

/* Runs about `budget` steps, or until the worker is idle. Returns how many samples it finished. */
size_t snn_work(struct snn_worker *worker, struct snn_job *job, uint64_t budget);
