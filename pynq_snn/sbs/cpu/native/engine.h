/* The Spike-by-Spike engine. cffi reads this file as it is, so it has no preprocessor lines:
 * include it once, after <stdint.h>. docs/spike-by-spike.md defines the arithmetic. */

enum sbs_rule { SBS_WEIGHTS, SBS_POOL, SBS_MEAN };

/* Maps are (rows, columns, neurons). A layer's source is the layer before it, or the input. */
struct sbs_layer {
    uint32_t rule;
    uint32_t draws_own;
    uint32_t channels, source_rows, source_columns;
    uint32_t neurons, rows, columns;
    uint32_t kernel_rows, kernel_columns, stride_rows, stride_columns;
    const uint16_t *weights; /* (kernel rows, kernel columns, channels, neurons) */
};

struct sbs_job {
    uint32_t steps;
    uint32_t independent;
    uint32_t min_steps; /* 0 for no early exit */
    uint32_t margin;
    const uint16_t *inputs; /* (samples, source rows, source columns, channels) */
    const uint32_t *keys;   /* (samples, layers): the key of each layer's draws */
    const uint16_t *rates;  /* (layers, steps) */
    int32_t *scores;        /* (samples, neurons of the last layer) */
    int32_t *steps_taken;   /* (samples) */
    /* For each layer, NULL or zeros of shape (samples, steps, neurons, rows, columns). */
    int16_t **spikes;
    int32_t **states;
};

struct sbs_network;
struct sbs_worker;

/* Copies the layers. NULL if memory is short, the layers do not fit together, or this processor
 * lacks the instruction set. Any number of threads may share the result. */
struct sbs_network *sbs_network_new(const struct sbs_layer *layers, uint32_t count, int isa);
void sbs_network_free(struct sbs_network *network);

/* The state of one sample at a time, for one thread. NULL if memory is short. */
struct sbs_worker *sbs_worker_new(const struct sbs_network *network);
void sbs_worker_free(struct sbs_worker *worker);

/* Gives a worker the samples from `first` up to `stop`, in place of any unfinished ones. */
void sbs_assign(struct sbs_worker *worker, uint32_t first, uint32_t stop);

/* Works until about `budget` neuron updates are done. Returns how many samples are left. */
uint32_t sbs_work(struct sbs_worker *worker, const struct sbs_job *job, uint64_t budget);
