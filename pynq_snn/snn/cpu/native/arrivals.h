/* What reaches a link in each step, and how much of it. Part of body.h. */
#ifndef SNN_ARRIVALS_H
#define SNN_ARRIVALS_H

#include "routines.h"

OP size_t input_steps(const struct snn_chunk *chunk, const struct snn_link *link)
{
    return link->constant_input ? 1 : chunk->steps;
}

OP const int16_t *arriving(const struct snn_link *link, const struct snn_node *source, size_t t)
{
    if (link->delays)
        return link->delayed + t * source->slots;
    return snn_counts(source, (ptrdiff_t)t - (ptrdiff_t)link->delay);
}

TARGET static void apply_delays(const struct snn_link *link, const struct snn_node *source,
                                size_t t)
{
    const size_t count = source->slots;
    const uint8_t *restrict delays = link->delays;
    int16_t *restrict delayed = link->delayed + t * count;
    memset(delayed, 0, count * sizeof *delayed);
    for (uint8_t delay = (uint8_t)link->delay; delay <= link->longest_delay; delay++) {
        const int16_t *restrict sent = snn_counts(source, (ptrdiff_t)t - delay);
        for (size_t k = 0; k < count; k++)
            delayed[k] |= (int16_t)(sent[k] & -(delays[k] == delay));
    }
}

OP int16_t active(int16_t count) { return count != 0; }

/* Adds `count` slots from slot `from` on to the link's counters, and leaves in `busy` the number of
 * steps in which each of them fired. */
TARGET SNN_OUTLINE void count_slots(const struct snn_chunk *chunk, struct snn_link *link,
                                    size_t from, size_t count)
{
    const struct snn_node *source = &chunk->worker->nodes[link->source];
    const size_t steps = input_steps(chunk, link);
    const uint32_t *restrict fan_out = link->fan_out + from;
    int16_t *restrict busy = chunk->worker->busy;
    memset(busy, 0, count * sizeof *busy);
    size_t t = 0;
    for (; t + 4 <= steps; t += 4) {
        const int16_t *a = arriving(link, source, t) + from;
        const int16_t *b = arriving(link, source, t + 1) + from;
        const int16_t *c = arriving(link, source, t + 2) + from;
        const int16_t *d = arriving(link, source, t + 3) + from;
        if (link->single_spikes)
            for (size_t k = 0; k < count; k++)
                busy[k] += (int16_t)(a[k] + b[k] + c[k] + d[k]);
        else
            for (size_t k = 0; k < count; k++)
                busy[k] += (int16_t)(active(a[k]) + active(b[k]) + active(c[k]) + active(d[k]));
    }
    for (; t < steps; t++) {
        const int16_t *counts = arriving(link, source, t) + from;
        for (size_t k = 0; k < count; k++)
            busy[k] += active(counts[k]);
    }
    for (size_t first = 0, stop; first < count; first = stop) {
        stop = first + snn_least(count - first, link->counted_slots);
        uint32_t arrivals = 0, updates = 0;
        for (size_t k = first; k < stop; k++) {
            arrivals += (uint32_t)busy[k];
            updates += (uint32_t)busy[k] * fan_out[k];
        }
        link->arrivals += arrivals;
        link->updates += updates;
    }
}

TARGET static void count_arrivals(const struct snn_chunk *chunk, struct snn_link *link)
{
    link->arrivals = link->updates = 0;
    count_slots(chunk, link, 0, chunk->worker->nodes[link->source].slots);
}

#endif
