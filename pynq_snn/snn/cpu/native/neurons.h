/* The whole neuron rule, one term at a time over a strip. Part of body.h. */
#include "tile.h"

#define EACH_SLOT for (size_t k = 0; k < SNN_STRIP; k++)

/* True if any sum was clipped. */
OP bool add_saturating(int32_t *restrict x, const int32_t *restrict added)
{
    int32_t clipped = 0;
    EACH_SLOT {
        const int32_t sum = snn_add(x[k], added[k]);
        const int32_t overflow = (x[k] ^ sum) & (added[k] ^ sum);
        x[k] = overflow < 0 ? (x[k] >> 31) ^ INT32_MAX : sum;
        clipped |= overflow;
    }
    return clipped < 0;
}

OP void apply_leak(int32_t *restrict v, const int32_t *restrict leak)
{
    EACH_SLOT {
        const int32_t capped = v[k] < leak[k] ? v[k] : leak[k];
        v[k] -= capped > -leak[k] ? capped : -leak[k];
    }
}

OP void apply_floor(int32_t *restrict v, const int32_t *restrict floor)
{
    EACH_SLOT v[k] = v[k] > floor[k] ? v[k] : floor[k];
}

/* Marks the neurons that fire. True if any of them has two thresholds or more. */
OP bool find_spikes(int32_t *restrict fired, const int32_t *restrict v,
                    const int32_t *restrict threshold)
{
    int32_t bursts = 0;
    EACH_SLOT {
        fired[k] = v[k] >= threshold[k];
        bursts |= v[k] >> 1 >= threshold[k];
    }
    return bursts;
}

OP void fire_once(int32_t *restrict fired, int32_t *restrict spent)
{
    EACH_SLOT {
        fired[k] &= ~spent[k];
        spent[k] |= fired[k];
    }
}

/* A double holds the whole part of a 32-bit quotient exactly, and divides in vectors. */
OP void count_bursts(int32_t *restrict fired, const int32_t *restrict v,
                     const int32_t *restrict threshold, int32_t max_count)
{
    EACH_SLOT {
        const int32_t quotient = (int32_t)((double)v[k] / threshold[k]);
        fired[k] *= quotient < max_count ? quotient : max_count;
    }
}

OP void subtract_bursts(int32_t *restrict v, const int32_t *restrict fired,
                        const int32_t *restrict amount)
{
    EACH_SLOT {
        const int64_t left = v[k] - (int64_t)fired[k] * amount[k];
        v[k] = left > INT32_MIN ? (int32_t)left : INT32_MIN;
    }
}

OP void subtract_spikes(int32_t *restrict v, const int32_t *restrict fired,
                        const int32_t *restrict amount)
{
    EACH_SLOT v[k] -= amount[k] & -fired[k];
}

OP void reset_to(int32_t *restrict v, const int32_t *restrict fired, const int32_t *restrict value)
{
    EACH_SLOT {
        const int32_t chosen = -(fired[k] != 0);
        v[k] = (value[k] & chosen) | (v[k] & ~chosen);
    }
}

OP void fire_and_reset(const struct strip *strip, int32_t *v, int16_t *restrict counts)
{
    const struct snn_node *node = strip->node;
    const struct snn_parameters *p = &node->parameters;
    const int32_t *threshold = p->threshold + strip->phase;
    int32_t fired[SNN_STRIP];
    const bool bursts = find_spikes(fired, v, threshold) && p->max_count > 1;
    if (node->spent)
        fire_once(fired, node->spent + strip->first);
    if (bursts)
        count_bursts(fired, v, threshold, (int32_t)p->max_count);
    EACH_SLOT counts[k] = (int16_t)fired[k];
    if (node->spent)
        return;
    const int32_t *reset_value = p->reset_value + strip->phase;
    if (!p->subtracts) {
        reset_to(v, fired, reset_value);
        return;
    }
    if (bursts)
        subtract_bursts(v, fired, reset_value);
    else
        subtract_spikes(v, fired, reset_value);
    apply_floor(v, p->floor + strip->phase);
}

/* True if any value was clipped. */
OP bool integrate_step(const struct strip *strip, int32_t *v, const int32_t *sums, uint32_t time)
{
    const struct snn_parameters *p = &strip->node->parameters;
    const int32_t *current = sums;
    bool clipped = false;
    if (p->ramp && time >= p->opens) {
        current = p->ramp + strip->phase;
    } else if (strip->node->current) {
        int32_t *i = strip->node->current + strip->first;
        if (p->current_decay)
            decay(i, p->current_decay + strip->phase);
        clipped = add_saturating(i, sums);
        current = i;
    }
    if (p->potential_decay)
        decay(v, p->potential_decay + strip->phase);
    if (p->leak)
        apply_leak(v, p->leak + strip->phase);
    clipped |= add_saturating(v, current);
    apply_floor(v, p->floor + strip->phase);
    return clipped;
}

TARGET SNN_OUTLINE void run_neurons(const struct snn_chunk *chunk, const struct strip *strip,
                                    bool traced)
{
    const struct snn_node *node = strip->node;
    const struct snn_parameters *p = &node->parameters;
    int32_t v[SNN_STRIP];
    memcpy(v, node->potential + strip->first, sizeof v);
    for (uint32_t t = 0; t < chunk->steps; t++) {
        const uint32_t time = chunk->time + t;
        int16_t *counts = snn_counts(node, t) + strip->first;
        if (integrate_step(strip, v, strip->sums + t * strip->stride, time) &&
            t < chunk->worker->saturated_at)
            chunk->worker->saturated_at = t;
        if (p->max_count && time >= p->opens && time < p->closes)
            fire_and_reset(strip, v, counts);
        else
            memset(counts, 0, SNN_STRIP * sizeof *counts);
        if (traced)
            memcpy(node->trace + (size_t)t * node->slots + strip->first, v, sizeof v);
    }
    memcpy(node->potential + strip->first, v, sizeof v);
}
