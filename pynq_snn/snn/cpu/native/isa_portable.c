/* Plain C, for any processor and compiler. */
#include "routines.h"

#define ROUTINES snn_portable
#define TARGET
#define OP SNN_INLINE
#define VECTOR_BYTES 16
#define MOST_VECTORS 4
#define LANES 1
#define GROUP 64
#define ROW_CYCLES 8.0f

#define SHORTS (VECTOR_BYTES / 2)
#define INTS (VECTOR_BYTES / 4)

typedef struct {
    int16_t lane[SHORTS];
} shorts;
typedef struct {
    int32_t lane[INTS];
} ints;
typedef int32_t lanes;
typedef uint64_t tally;

OP shorts no_shorts(void) { return (shorts){{0}}; }
OP ints no_ints(void) { return (ints){{0}}; }
OP tally no_tally(void) { return 0; }
OP uint64_t total(tally sent) { return sent; }

/* Python makes each pair of elements as one number, so this holds in either byte order. */
OP void add_bytes(shorts *low, shorts *high, const int8_t *row, uint32_t amount)
{
    const uint16_t *pairs = (const uint16_t *)row;
    const int16_t count = (int8_t)amount;
    SNN_KEEP_LOOP
    for (size_t k = 0; k < SHORTS; k++) {
        const int16_t even = pairs[k] & 0xFF, odd = pairs[k] >> 8;
        low->lane[k] = (int16_t)(low->lane[k] + even * count);
        high->lane[k] = (int16_t)(high->lane[k] + odd * count);
    }
}

/* `pairs` adds each pair of bytes as one number, from which `low_sums` takes the high bytes. */
OP void add_spikes(shorts *pairs, shorts *high, const int8_t *one, const int8_t *other)
{
    const uint16_t *a = (const uint16_t *)one, *b = (const uint16_t *)other;
    SNN_KEEP_LOOP
    for (size_t k = 0; k < SHORTS; k++) {
        pairs->lane[k] = (int16_t)(pairs->lane[k] + a[k] + b[k]);
        high->lane[k] = (int16_t)(high->lane[k] + (a[k] >> 8) + (b[k] >> 8));
    }
}

OP shorts low_sums(shorts pairs, shorts high)
{
    for (size_t k = 0; k < SHORTS; k++)
        pairs.lane[k] = (int16_t)(pairs.lane[k] - high.lane[k] * 256);
    return pairs;
}

OP void add_words(ints *low, ints *high, const int8_t *row, uint32_t amount)
{
    const int32_t *pairs = (const int32_t *)row;
    const int16_t count = (int16_t)amount;
    SNN_KEEP_LOOP
    for (size_t k = 0; k < INTS; k++) {
        low->lane[k] = snn_add(low->lane[k], (int16_t)pairs[k] * count);
        high->lane[k] = snn_add(high->lane[k], (int16_t)(pairs[k] >> 16) * count);
    }
}

/* Adds the synapse if it is sent, and returns -1 if so. */
OP int16_t add_synapse(int16_t *sum, int16_t code, int16_t least, int16_t amount)
{
    const int16_t sent = (int16_t)-(code >= least), negative = (int16_t)-(code & 1);
    *sum = (int16_t)(*sum + (((amount ^ negative) - negative) & sent));
    return sent;
}

OP void add_drawn(shorts *low, shorts *high, tally *sent, const int8_t *row, uint32_t amount,
                  const struct snn_draw *draw, size_t lane)
{
    const uint16_t *pairs = (const uint16_t *)row;
    const int16_t count = amount & 0xFF;
    int16_t chosen = 0;
    SNN_KEEP_LOOP
    for (size_t k = 0; k < SHORTS; k++) {
        const int16_t least = draw->least[lane + k] & 0xFF;
        const int16_t applied = (int16_t)(draw->wmax[lane + k] * count);
        chosen -= add_synapse(&low->lane[k], pairs[k] & 0xFF, least, applied);
        chosen -= add_synapse(&high->lane[k], pairs[k] >> 8, least, applied);
    }
    *sent += (tally)chosen;
}

/* Without vectors the sorted lists are faster, so Python never asks for SNN_WIDE_COMPARE. */
#define add_wide_drawn(low, high, sent, row, amount, draw, lane) ((void)0)

OP void flush_shorts(int32_t *sums, shorts x, uint16_t bias)
{
    for (size_t k = 0; k < SHORTS; k++)
        sums[k] = snn_add(sums[k], (int16_t)(x.lane[k] - bias));
}

OP void flush_ints(int32_t *sums, ints x)
{
    for (size_t k = 0; k < INTS; k++)
        sums[k] = snn_add(sums[k], x.lane[k]);
}

OP void add_products(ints *sums, const int16_t *counts, const int16_t *weights)
{
    for (size_t k = 0; k < INTS; k++)
        sums->lane[k] = snn_add(sums->lane[k], counts[k] * weights[k]);
}

OP lanes load(const int32_t *from) { return *from; }
OP void store(int32_t *to, lanes x) { *to = x; }
OP lanes zeros(void) { return 0; }
OP lanes add(lanes a, lanes b) { return snn_add(a, b); }
OP lanes subtract(lanes a, lanes b) { return (int32_t)((uint32_t)a - (uint32_t)b); }
OP lanes halve(lanes x) { return x >> 1; }
OP lanes both(lanes a, lanes b) { return a & b; }
OP bool any_negative(lanes x) { return x < 0; }
OP bool all_negative(lanes x) { return x < 0; }

OP lanes integrate(lanes v, lanes added, lanes floor, lanes *overflow)
{
    const lanes sum = snn_add(v, added);
    *overflow |= (v ^ sum) & (added ^ sum);
    return sum > floor ? sum : floor;
}

OP void fire(lanes *v, lanes *fired, lanes threshold)
{
    const lanes fires = -(*v >= threshold);
    *v -= threshold & fires;
    *fired -= fires;
}

OP lanes fire_most(lanes *v, lanes threshold, const float *inverse, int32_t most)
{
    const lanes quotient = (lanes)((float)*v * *inverse), positive = quotient > 0 ? quotient : 0;
    const lanes fired = positive < most ? positive : most;
    *v -= fired * threshold;
    return fired;
}

OP void store_counts(int16_t *counts, const lanes *fired)
{
    for (size_t k = 0; k < GROUP; k++)
        counts[k] = (int16_t)fired[k];
}

OP void decay(int32_t *restrict x, const int32_t *restrict factors)
{
    const int64_t half = 1 << (SNN_DECAY_BITS - 1);
    for (size_t k = 0; k < SNN_STRIP; k++)
        x[k] = (int32_t)(((int64_t)x[k] * factors[k] + half) >> SNN_DECAY_BITS);
}

OP uint32_t count_bits(uint64_t mask) { return snn_count_bits(mask); }

OP uint64_t active_slots(const int16_t *counts)
{
    static const uint16_t bits[16] = {1,   2,   4,    8,    16,   32,   64,    128,
                                      256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    uint64_t mask = 0;
    for (size_t first = 0; first < SNN_STRIP; first += 16) {
        uint16_t part = 0;
        SNN_KEEP_LOOP
        for (size_t k = 0; k < 16; k++)
            part |= (uint16_t)(bits[k] & -(counts[first + k] != 0));
        mask |= (uint64_t)part << first;
    }
    return mask;
}

#include "listing.h"

#include "body.h"
