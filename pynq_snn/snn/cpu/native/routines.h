/* What the schedule asks of each instruction set. */
#ifndef SNN_ROUTINES_H
#define SNN_ROUTINES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "engine.h"
#include "isa.h"

#define SNN_STRIP 64
#define SNN_HALF_STRIP 32
#define SNN_TILE_STRIPS 4
#define SNN_DECAY_BITS 23
#define SNN_BYTE_BIAS 128
/* SNN_BY_PRODUCT works on this many steps at once. */
#define SNN_STEP_BLOCK 4

/* Inlining makes a copy of each loop for each constant. A sanitizer needs minutes for them all. */
#if defined(__GNUC__) && !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
#define SNN_INLINE static inline __attribute__((always_inline))
#define SNN_OUTLINE static __attribute__((noinline))
#define SNN_PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define SNN_PREFETCH_NEAR(address) __builtin_prefetch(address)
#define SNN_UNROLL _Pragma("GCC unroll 16")
/* A short loop vectorises better if it is not unrolled first. */
#define SNN_KEEP_LOOP _Pragma("GCC unroll 1")
#else
#define SNN_INLINE static inline
#define SNN_OUTLINE static
#define SNN_PREFETCH(address) ((void)(address))
#define SNN_PREFETCH_NEAR(address) ((void)(address))
#define SNN_UNROLL
#define SNN_KEEP_LOOP
#endif

/* Some steps of one sample. */
struct snn_chunk {
    struct snn_worker *worker;
    const struct snn_job *job;
    uint32_t time; /* of its first step, since the sample began */
    uint32_t steps;
};

struct snn_routines {
    /* Puts the worker's sample in its initial state. */
    void (*begin)(struct snn_worker *worker, const struct snn_job *job);
    /* Fills every node's counts and every link's counters, and the traces that are wanted. */
    void (*advance)(const struct snn_chunk *chunk);
    /* Sets a link's counters anew, for a chunk that was cut short. */
    void (*count)(const struct snn_chunk *chunk, struct snn_link *link);
};

extern const struct snn_routines snn_portable, snn_neon, snn_avx2, snn_avx512;

/* Scatters a link's listed events into `sums`, (steps, slots). */
void snn_walk_lists(const struct snn_link *link, size_t steps, size_t source_strips, int32_t *sums,
                    size_t slots);

/* Runs the worker's next few samples on the folded path. Returns how many. */
size_t snn_run_folded(const struct snn_worker *worker, const struct snn_job *job);

/* A node's counts in a step of the chunk. Steps before it are negative. */
static inline int16_t *snn_counts(const struct snn_node *node, ptrdiff_t step)
{
    return node->counts + ((ptrdiff_t)node->history + step) * (ptrdiff_t)node->stride;
}

static inline size_t snn_slot(const struct snn_node *node, size_t neuron)
{
    return node->slot_of ? node->slot_of[neuron] : neuron;
}

static inline bool snn_compares(int form)
{
    return form == SNN_COMPARE || form == SNN_WIDE_COMPARE;
}

static inline bool snn_is_wide(int form) { return form == SNN_WORDS || form == SNN_WIDE_COMPARE; }
static inline size_t snn_least(size_t a, size_t b) { return a < b ? a : b; }

/* Addition that wraps, so that even input out of range overflows nothing. */
static inline int32_t snn_add(int32_t a, int32_t b) { return (int32_t)((uint32_t)a + (uint32_t)b); }

static inline uint32_t snn_count_bits(uint64_t x)
{
    x -= (x >> 1) & UINT64_C(0x5555555555555555);
    x = (x & UINT64_C(0x3333333333333333)) + ((x >> 2) & UINT64_C(0x3333333333333333));
    x = (x + (x >> 4)) & UINT64_C(0x0F0F0F0F0F0F0F0F);
    return (((uint32_t)x + (uint32_t)(x >> 32)) * UINT32_C(0x01010101)) >> 24;
}

#endif
