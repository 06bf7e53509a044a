/* What the schedule asks of each instruction set. */
#ifndef SBS_ROUTINES_H
#define SBS_ROUTINES_H

#include <stddef.h>
#include <stdint.h>

#include "engine.h"
#include "isa.h"

#define SBS_ONE (UINT32_C(1) << 24)
#define SBS_RATE_ONE (UINT32_C(1) << 16)
#define SBS_MAX_GAIN ((UINT32_C(1) << 23) - SBS_RATE_ONE)
#define SBS_MAX_WEIGHT 65280u
#define SBS_MAX_NEURONS 8192u
#define SBS_MAX_WINDOW 65536u
#define SBS_DRAW_SHIFT 8

/* A layer runs this many steps before the next one does, so that its states stay in cache. */
#define SBS_CHUNK 64
/* The most populations that advance together. A multiple of every instruction set's lanes. */
#define SBS_BLOCK 64

/* A state or a weight, in whichever 32-bit form suits the instruction set. All zero bits mean 0. */
typedef union {
    int32_t whole;
    float real;
} sbs_cell;

/* Some populations of one layer, for at most SBS_CHUNK steps. */
struct sbs_block {
    sbs_cell *states;        /* (populations, width) */
    const sbs_cell *weights; /* (window sources, width); NULL for pooling */
    size_t populations, neurons, width, channels;

    /* In step t, population p receives received[origins[p] + offsets[cell] + t] from each cell. */
    const uint16_t *received;
    const size_t *origins, *offsets;
    size_t cells;

    size_t steps;
    const uint16_t *rates; /* (steps) */

    /* Unless it is NULL, each population draws a spike into `sent` before each step. */
    uint16_t *sent;        /* (populations, SBS_CHUNK) */
    const uint32_t *draws; /* (populations, SBS_CHUNK) */
};

struct sbs_routines {
    size_t lanes; /* a population is padded with zeros to a multiple of this */
    sbs_cell (*from_weight)(uint32_t weight);
    sbs_cell (*from_state)(uint32_t state);
    void (*read_states)(const sbs_cell *cells, size_t count, uint32_t *states);
    /* A population's draws for SBS_CHUNK steps. */
    void (*make_draws)(uint32_t key, uint32_t population, uint32_t step, int independent,
                       uint32_t *draws);
    /* SBS_CHUNK spikes from fixed running totals, the last of which is not 0. */
    void (*draw_fixed)(const uint32_t *totals, size_t count, const uint32_t *draws,
                       uint16_t *spikes);
    void (*advance)(const struct sbs_block *block);
};

extern const struct sbs_routines sbs_portable, sbs_neon, sbs_avx2, sbs_avx512;

static inline uint32_t sbs_pick(uint32_t draw, uint32_t total)
{
    return (uint32_t)(((uint64_t)draw * total) >> 32);
}

/* The total that a spike distributes over the neurons. */
static inline uint32_t sbs_increment(uint32_t rate, size_t neurons)
{
    return (rate << 8) - (uint32_t)neurons;
}

/* A double holds this quotient's whole part exactly, and 32-bit ARM has no integer divider. */
static inline uint32_t sbs_gain(uint32_t increment, uint32_t sum)
{
    const double gain = increment * 32768.0 / (sum ? sum : 1);
    return gain < SBS_MAX_GAIN ? (uint32_t)gain : SBS_MAX_GAIN;
}

#endif
