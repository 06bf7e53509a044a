/* Connections that keep channels apart: pooling, identity and max pooling. Part of body.h. */
#include "arrivals.h"
#include "tile.h"

#define CHANNEL_RUN 16
#define TAPS_AT_ONCE 4

/* Segments that reach the same slots, added up before their sums are stored. */
OP void add_taps(const struct snn_segment *segments, size_t taps, const int16_t *table,
                 const int16_t *counts, size_t stride, const struct tile *tile)
{
    const size_t steps = tile->steps, sum_stride = tile->stride;
    for (size_t run = 0; run < segments->stop - segments->start; run += CHANNEL_RUN) {
        int16_t weights[TAPS_AT_ONCE][CHANNEL_RUN];
        const int16_t *sources[TAPS_AT_ONCE];
        int32_t *sums = tile->sums + segments->slot + run;
        SNN_UNROLL
        for (size_t k = 0; k < taps; k++) {
            memcpy(weights[k], table + segments[k].row + run, sizeof weights[k]);
            sources[k] = counts + segments[k].start + run;
        }
        for (size_t t = 0; t < steps; t++) {
            for (size_t slot = 0; slot < CHANNEL_RUN; slot += VECTOR_BYTES / 4) {
                ints sum = no_ints();
                SNN_UNROLL
                for (size_t k = 0; k < taps; k++)
                    add_products(&sum, sources[k] + t * stride + slot, weights[k] + slot);
                flush_ints(sums + t * sum_stride + slot, sum);
            }
        }
    }
}

TARGET SNN_OUTLINE void add_channels(const struct snn_chunk *chunk, const struct snn_link *link,
                                     const struct tile *tile)
{
    const struct snn_node *source = &chunk->worker->nodes[link->source];
    const int16_t *counts = arriving(link, source, 0);
    const size_t stride = link->delays ? source->slots : source->stride;
    const struct snn_segment *segment = link->wiring.segments + link->wiring.first[tile->number];
    const struct snn_segment *end = link->wiring.segments + link->wiring.first[tile->number + 1];
    while (segment < end) {
        if (end - segment >= TAPS_AT_ONCE && segment[TAPS_AT_ONCE - 1].slot == segment->slot) {
            add_taps(segment, TAPS_AT_ONCE, link->table, counts, stride, tile);
            segment += TAPS_AT_ONCE;
        } else {
            add_taps(segment++, 1, link->table, counts, stride, tile);
        }
    }
}

OP void raise_to(int32_t *restrict largest, const uint32_t *restrict totals, size_t count)
{
    SNN_KEEP_LOOP
    for (size_t k = 0; k < count; k++)
        largest[k] = (int32_t)totals[k] > largest[k] ? (int32_t)totals[k] : largest[k];
}

OP void add_to_totals(uint32_t *restrict totals, const int16_t *restrict counts, size_t count)
{
    for (size_t k = 0; k < count; k++) {
        const uint32_t sum = totals[k] + (uint16_t)counts[k];
        totals[k] = sum < INT32_MAX ? sum : INT32_MAX;
    }
}

/* Totals never fall, so each window's largest only needs raising. */
OP void raise_windows(const struct snn_node *node, int32_t *largest)
{
    for (size_t number = 0; number < node->tiles; number++) {
        for (uint32_t k = node->wiring.first[number]; k < node->wiring.first[number + 1]; k++) {
            const struct snn_segment *segment = &node->wiring.segments[k];
            int32_t *to = largest + node->tile_starts[number] + segment->slot;
            const uint32_t *from = node->totals + segment->start;
            const size_t count = segment->stop - segment->start;
            if (count == CHANNEL_RUN / 2)
                raise_to(to, from, CHANNEL_RUN / 2);
            else if (count < CHANNEL_RUN)
                raise_to(to, from, count);
            else
                for (size_t run = 0; run < count; run += CHANNEL_RUN)
                    raise_to(to + run, from + run, CHANNEL_RUN);
        }
    }
}

TARGET SNN_OUTLINE void run_max_pool(const struct snn_chunk *chunk, const struct snn_node *node,
                                     bool traced)
{
    const struct snn_node *source = &chunk->worker->nodes[node->source];
    const size_t count = node->slots;
    int32_t *largest = node->potential;
    for (uint32_t t = 0; t < chunk->steps; t++) {
        int16_t *counts = snn_counts(node, t);
        add_to_totals(node->totals, snn_counts(source, t), source->slots);
        /* A rise fits 16 bits, so the low halves are enough to find it. */
        for (size_t k = 0; k < count; k++)
            counts[k] = (int16_t)largest[k];
        raise_windows(node, largest);
        for (size_t k = 0; k < count; k++)
            counts[k] = (int16_t)((uint16_t)largest[k] - (uint16_t)counts[k]);
        if (traced)
            memcpy(node->trace + t * count, largest, count * sizeof *largest);
    }
}
