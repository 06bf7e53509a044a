/* Counter-based random numbers, as in engine/draws.py. */
#ifndef SNN_DRAWS_H
#define SNN_DRAWS_H

#include "routines.h"

#define SNN_ORDINAL_STEP UINT32_C(0x9E3779B9)
#define SNN_CLUSTER_STEP UINT32_C(0x6A09E667)
#define SNN_INPUT_STREAM UINT32_C(0xFFFFFFFF)

static inline uint32_t snn_mix(uint32_t x)
{
    x = (x ^ (x >> 16)) * UINT32_C(0x7FEB352D);
    x = (x ^ (x >> 15)) * UINT32_C(0x846CA68B);
    return x ^ (x >> 16);
}

static inline uint32_t snn_stream_key(const struct snn_job *job, size_t sample, uint32_t stream)
{
    const uint32_t number = job->first_index + (uint32_t)sample;
    const uint32_t sample_key = snn_mix(snn_mix(job->seed + SNN_ORDINAL_STEP) ^ number);
    return snn_mix(sample_key + (stream + 1) * SNN_ORDINAL_STEP);
}

/* (u x choices) >> 32 for choices below 2^16, in 32-bit arithmetic so that it vectorises. */
static inline uint32_t snn_pick(uint32_t u, uint32_t choices)
{
    return ((u >> 16) * choices + (((u & 0xFFFF) * choices) >> 16)) >> 16;
}

/* The draw of a source's next event, for cluster 0. */
static inline uint32_t snn_take_draw(const struct snn_psp *psp, uint32_t source)
{
    const uint32_t u = psp->next_draw[source];
    psp->next_draw[source] = u + SNN_ORDINAL_STEP;
    return u;
}

static inline uint32_t snn_bin(uint32_t u, uint32_t cluster, uint32_t bins, bool independent)
{
    u += cluster * SNN_CLUSTER_STEP;
    return snn_pick(independent ? snn_mix(u) : u, bins);
}

#endif
