/* What the folded path asks of each instruction set. */
#ifndef SNN_FOLDED_ROUTINES_H
#define SNN_FOLDED_ROUTINES_H

#include "../routines.h"
#include "engine.h"

/* A loop over the vectors of a block. Each isa_*.c says how to unroll it. */
#define EACH_PART UNROLL_VECTORS for (size_t p = 0; p < PARTS; p++)

/* Samples [first, first + samples) of a job. */
struct snn_batch {
    const struct snn_folded *network;
    const struct snn_job *job;
    size_t first, samples, projections;
};

struct snn_folded_routines {
    struct snn_folded_traits traits;
    /* Fills every layer's counts, the job's counters and its marks of saturation. */
    void (*run)(const struct snn_batch *batch);
};

extern const struct snn_folded_routines snn_folded_portable, snn_folded_neon, snn_folded_avx2,
    snn_folded_avx512;

#endif
