/* Lists a chunk's events, and makes their draws. Part of body.h. */
#ifndef SNN_LISTS_H
#define SNN_LISTS_H

#include "arrivals.h"
#include "draws.h"

/* The number of the first event from this slot on, in the step whose masks start `at`. */
OP uint32_t rank_of(const struct snn_events *events, size_t at, uint32_t slot)
{
    const uint64_t earlier = (UINT64_C(1) << slot % SNN_STRIP) - 1;
    at += slot / SNN_STRIP;
    return events->ranks[at] + count_bits(events->masks[at] & earlier);
}

/* Lists a step's events from number `listed` on, and returns the next free number. */
TARGET static uint32_t list_step(const struct snn_events *events, const int16_t *counts,
                                 size_t strips, size_t t, uint32_t listed)
{
    uint64_t *masks = events->masks + t * (strips + 1);
    uint32_t *ranks = events->ranks + t * (strips + 1);
    uint32_t *sources = events->sources, *amounts = events->amounts;
    for (size_t strip = 0; strip < strips; strip++) {
        const uint32_t first = (uint32_t)strip * SNN_STRIP;
        const uint64_t mask = list_strip(counts + first, first, sources + listed, amounts + listed);
        masks[strip] = mask;
        ranks[strip] = listed;
        listed += count_bits(mask);
    }
    masks[strips] = 0;
    ranks[strips] = listed;
    return listed;
}

TARGET static void list_events(const struct snn_chunk *chunk, const struct snn_link *link)
{
    const struct snn_node *source = &chunk->worker->nodes[link->source];
    uint32_t listed = 0;
    for (size_t t = 0; t < input_steps(chunk, link); t++)
        listed = list_step(&link->events, arriving(link, source, t), source->slots / SNN_STRIP, t,
                           listed);
}

TARGET static uint32_t list_active(const struct snn_events *events, const int16_t *busy,
                                   size_t count)
{
    uint32_t listed = 0, unused[SNN_STRIP + SNN_LIST_SLACK];
    for (uint32_t first = 0; first < count; first += SNN_STRIP)
        listed += count_bits(list_strip(busy + first, first, events->active + listed, unused));
    return listed;
}

/* How many entries the lists lose to a baseline of the slots that fire in most steps. */
OP uint32_t baseline_saves(const int16_t *restrict busy, size_t count, int16_t steps)
{
    uint32_t saved = 0;
    for (size_t k = 0; k < count; k++) {
        const int16_t gain = (int16_t)(2 * busy[k] - steps - 1);
        saved += (uint32_t)(gain > 0 ? gain : 0);
    }
    return saved;
}

TARGET static void list_from_baseline(const struct snn_chunk *chunk, const struct snn_link *link)
{
    const struct snn_node *source = &chunk->worker->nodes[link->source];
    const size_t count = source->slots, steps = chunk->steps;
    const int16_t minus_one = link->form == SNN_BYTES ? 0xFF : -1;
    int16_t *restrict baseline = chunk->worker->busy, *restrict excess = chunk->worker->spare;
    for (size_t k = 0; k < count; k++)
        baseline[k] = baseline[k] > (int16_t)((steps + 1) / 2);
    uint32_t listed = 0;
    for (size_t t = 0; t < steps; t++) {
        const int16_t *restrict counts = arriving(link, source, t);
        for (size_t k = 0; k < count; k++)
            excess[k] = (int16_t)((counts[k] - baseline[k]) & minus_one);
        listed = list_step(&link->events, excess, count / SNN_STRIP, t, listed);
    }
    list_step(&link->events, baseline, count / SNN_STRIP, steps, listed);
}

/* starts[k] becomes the number of events in the slots before k. */
OP void sum_busy(uint32_t *restrict starts, const int16_t *restrict busy, size_t count)
{
    uint32_t start = 0;
    for (size_t k = 0; k < count; k++) {
        starts[k] = start;
        start += (uint32_t)busy[k];
    }
    starts[count] = start;
}

/* A counting sort. While it runs, starts[k + 1] is where slot k's next event goes. */
TARGET static void sort_by_source(const struct snn_chunk *chunk, const struct snn_link *link)
{
    const size_t count = chunk->worker->nodes[link->source].slots, strips = count / SNN_STRIP;
    const struct snn_events events = link->events;
    events.starts[0] = 0;
    sum_busy(events.starts + 1, chunk->worker->busy, count - 1);
    for (uint32_t t = 0, e = 0; t < input_steps(chunk, link); t++)
        for (const uint32_t stop = events.ranks[t * (strips + 1) + strips]; e < stop; e++)
            events.by_source[events.starts[events.sources[e] + 1]++] = (struct snn_timed){e, t};
}

OP void draw_each(const struct snn_link *link, bool independent)
{
    const struct snn_psp psp = link->psp;
    const struct snn_events events = link->events;
    const size_t listed = (size_t)link->arrivals;
    const bool is_wide = link->form == SNN_WIDE_COMPARE;
    const uint32_t code_step = is_wide ? 2 : 0x0202;
    for (size_t e = 0; e < listed; e++) {
        const uint32_t source = events.sources[e], u = snn_take_draw(&psp, source);
        struct snn_draw *restrict draw = &events.draws[e];
        uint32_t least[16];
        SNN_KEEP_LOOP
        for (size_t k = 0; k < 16; k++)
            least[k] = (snn_bin(u, psp.cluster_of[k], psp.bins, independent) + 1) * code_step;
        SNN_KEEP_LOOP
        for (size_t k = 0; k < 16; k++)
            draw->least[k] = (uint16_t)least[k];
        memcpy(draw->wmax, psp.wmax + (size_t)psp.row_of[source] * 16, sizeof draw->wmax);
        /* Its words, or its bytes in turn, become count and -count: what each sign sends. */
        const uint32_t count = (uint16_t)events.amounts[e];
        events.amounts[e] = is_wide ? count - (count << 16) : (0x10000 - 0xFF * count) * 0x10001;
    }
}

TARGET SNN_OUTLINE void draw_bins(const struct snn_link *link)
{
    if (link->psp.independent)
        draw_each(link, true);
    else
        draw_each(link, false);
}

#endif
