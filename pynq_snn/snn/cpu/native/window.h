/* SNN_BY_WINDOW: a tile's segments are joined into one list, whose loop then ends only once.
 * Part of body.h. */
#include "gather.h"

#define JOINED_AT_ONCE (VECTOR_BYTES / 2)
#define SPIKE_VECTORS (SNN_STRIP / VECTOR_BYTES)
/* Entries count in units of 8 bytes, a scale that addressing has for free. */
#define ENTRY_UNIT 8
#define ENTRIES_PER_ROW (SNN_STRIP / ENTRY_UNIT)
#define WINDOW_HEADROOM 256

TARGET static void shorten_sources(const struct snn_link *link)
{
    const uint32_t *restrict sources = link->events.sources;
    uint16_t *restrict shortened = link->events.short_sources;
    for (size_t e = 0, count = (size_t)link->arrivals; e < count; e++)
        shortened[e] = (uint16_t)(sources[e] * ENTRIES_PER_ROW);
}

/* Returns the window's length, which the row of zeros pads to a multiple of four. */
OP size_t join_segments(const struct snn_events *events, size_t at,
                        const struct snn_segment *segment, const struct snn_segment *end,
                        uint32_t first_row, uint32_t zero_row, uint16_t *restrict window)
{
    size_t joined = 0;
    for (; segment < end; segment++) {
        const uint16_t to_row =
            (uint16_t)((segment->row - first_row - segment->start) * ENTRIES_PER_ROW);
        const size_t first = rank_of(events, at, segment->start);
        const size_t count = rank_of(events, at, segment->stop) - first;
        size_t done = 0;
        do {
            const uint16_t *restrict from = events->short_sources + first + done;
            SNN_KEEP_LOOP
            for (size_t k = 0; k < JOINED_AT_ONCE; k++)
                window[joined + done + k] = (uint16_t)(from[k] + to_row);
            done += JOINED_AT_ONCE;
        } while (done < count);
        joined += count;
    }
    for (size_t k = 0; k < 4; k++)
        window[joined + k] = (uint16_t)(zero_row * ENTRIES_PER_ROW);
    return (joined + 3) / 4 * 4;
}

OP void add_window(const uint16_t *window, size_t count, const int8_t *table, int32_t *sums)
{
    shorts pairs[SPIKE_VECTORS], high[SPIKE_VECTORS];
    for (size_t k = 0; k < SPIKE_VECTORS; k++)
        pairs[k] = high[k] = no_shorts();
    for (const uint16_t *entry = window; entry < window + count; entry += 4) {
        /* One load fetches all four entries, which leaves the others for the rows. */
        uint64_t four;
        memcpy(&four, entry, sizeof four);
        const size_t a = (uint16_t)four, b = (uint32_t)four >> 16;
        const size_t c = (uint16_t)(four >> 32), d = (size_t)(four >> 48);
        SNN_UNROLL
        for (size_t k = 0; k < SPIKE_VECTORS; k++) {
            const int8_t *part = table + k * VECTOR_BYTES;
            add_spikes(&pairs[k], &high[k], part + a * ENTRY_UNIT, part + b * ENTRY_UNIT);
            add_spikes(&pairs[k], &high[k], part + c * ENTRY_UNIT, part + d * ENTRY_UNIT);
        }
    }
    const uint16_t bias = (uint16_t)(count * SNN_BYTE_BIAS);
    SNN_UNROLL
    for (size_t k = 0; k < SPIKE_VECTORS; k++) {
        flush_shorts(sums + k * VECTOR_BYTES / 2, low_sums(pairs[k], high[k]), bias);
        flush_shorts(sums + k * VECTOR_BYTES / 2 + SNN_HALF_STRIP, high[k], bias);
    }
}

TARGET SNN_OUTLINE void gather_windows(const struct snn_link *link, size_t source_strips,
                                       const struct tile *tile)
{
    const struct snn_events events = link->events;
    const struct snn_segment *segments = link->wiring.segments + link->wiring.first[tile->number];
    const struct snn_segment *end = link->wiring.segments + link->wiring.first[tile->number + 1];
    if (segments == end)
        return;
    const uint32_t rows = link->rows, first_row = segments->row - segments->row % rows;
    const int8_t *table = (const int8_t *)link->table + (size_t)first_row * SNN_STRIP;
    const size_t steps = tile->steps, stride = rows + SNN_LIST_SLACK;
    for (size_t t = 0; t < steps; t++)
        events.window_lengths[t] =
            (uint32_t)join_segments(&events, t * (source_strips + 1), segments, end, first_row,
                                    rows - 1, events.windows + t * stride);
    /* Strip by strip, so that the rows in use stay in the nearest cache. */
    for (size_t slot = 0; slot < tile->width; slot += SNN_STRIP, table += rows * SNN_STRIP) {
        const bool is_last = slot + SNN_STRIP == tile->width && !tile->next_width;
        for (size_t t = 0; t < steps; t++) {
            const uint16_t *window = events.windows + t * stride;
            const size_t count = events.window_lengths[t];
            if (link->active_count && !is_last)
                prefetch_rows(link, table + rows * SNN_STRIP, 1, t, steps, SNN_BYTES);
            for (size_t done = 0; done < count; done += WINDOW_HEADROOM)
                add_window(window + done, snn_least(count - done, WINDOW_HEADROOM), table,
                           tile->sums + t * tile->stride + slot);
        }
    }
}
