/* Adds up the table rows of listed events, by step or by source. Part of body.h.
 *
 * `form` and `vectors` are constants wherever these functions are inlined. */
#ifndef SNN_GATHER_H
#define SNN_GATHER_H

#include "lists.h"
#include "tile.h"

#define STRIP_VECTORS (2 * SNN_STRIP / VECTOR_BYTES)
#define SUMS (MOST_VECTORS > STRIP_VECTORS ? MOST_VECTORS : STRIP_VECTORS)

struct partial_sums {
    shorts low[SUMS], high[SUMS];
    ints wide_low[SUMS], wide_high[SUMS];
    tally sent;
    int32_t counts; /* their sum, by which the bias of bytes is taken out again */
};

OP size_t row_bytes(int form) { return snn_is_wide(form) ? 2 * SNN_STRIP : SNN_STRIP; }
OP size_t vectors_per_strip(int form) { return row_bytes(form) / VECTOR_BYTES; }

/* The first slot that a vector of a tile's rows adds to. */
OP size_t slot_of_vector(int form, size_t vector)
{
    const size_t per_strip = vectors_per_strip(form);
    return vector / per_strip * SNN_STRIP + vector % per_strip * (SNN_HALF_STRIP / per_strip);
}

OP size_t place_of_vector(int form, size_t vector, size_t strip_bytes)
{
    const size_t per_strip = vectors_per_strip(form);
    return vector / per_strip * strip_bytes + vector % per_strip * VECTOR_BYTES;
}

OP void clear(struct partial_sums *partial, int form, size_t vectors)
{
    partial->sent = no_tally();
    partial->counts = 0;
    SNN_UNROLL
    for (size_t k = 0; k < vectors; k++) {
        if (snn_is_wide(form))
            partial->wide_low[k] = partial->wide_high[k] = no_ints();
        else
            partial->low[k] = partial->high[k] = no_shorts();
    }
}

OP void add_event(struct partial_sums *partial, const struct snn_events *events, size_t e,
                  const int8_t *row, size_t strip_bytes, int form, size_t vectors)
{
    const uint32_t amount = events->amounts[e];
    /* A load of its own lets the amount go straight from memory to a vector. */
    if (form == SNN_BYTES)
        partial->counts += (int8_t)((const volatile uint32_t *)events->amounts)[e];
    SNN_UNROLL
    for (size_t k = 0; k < vectors; k++) {
        const int8_t *vector = row + place_of_vector(form, k, strip_bytes);
        if (form == SNN_BYTES)
            add_bytes(&partial->low[k], &partial->high[k], vector, amount);
        else if (form == SNN_WORDS)
            add_words(&partial->wide_low[k], &partial->wide_high[k], vector, amount);
        else if (form == SNN_WIDE_COMPARE)
            add_wide_drawn(&partial->wide_low[k], &partial->wide_high[k], &partial->sent, vector,
                           amount, &events->draws[e], slot_of_vector(form, k) % 16);
        else
            add_drawn(&partial->low[k], &partial->high[k], &partial->sent, vector, amount,
                      &events->draws[e], slot_of_vector(form, k) % 16);
    }
}

#ifdef PAIRS_DRAWN
#define LEAST_PAIRED_RUN 8

/* Adds a long run of PSP events two at a time, where a vector is a whole strip. Returns the first
 * event that it leaves. */
OP size_t add_pairs(struct partial_sums *partial, const struct snn_events *events, size_t e,
                    size_t stop, const int8_t *table, uint32_t to_row, size_t strip_bytes,
                    size_t vectors)
{
    if (stop - e < LEAST_PAIRED_RUN)
        return e;
    shorts front[SUMS], back[SUMS];
    SNN_UNROLL
    for (size_t k = 0; k < vectors; k++)
        front[k] = back[k] = no_shorts();
    for (; e + 1 < stop; e += 2) {
        const int8_t *one = table + (size_t)(events->sources[e] + to_row) * SNN_STRIP;
        const int8_t *other = table + (size_t)(events->sources[e + 1] + to_row) * SNN_STRIP;
        const uint32_t amounts[] = {events->amounts[e], events->amounts[e + 1]};
        SNN_UNROLL
        for (size_t k = 0; k < vectors; k++)
            add_drawn_pair(&front[k], &back[k], &partial->sent, one + k * strip_bytes,
                           other + k * strip_bytes, amounts, &events->draws[e]);
    }
    SNN_UNROLL
    for (size_t k = 0; k < vectors; k++)
        add_paired_sums(&partial->low[k], &partial->high[k], front[k], back[k]);
    return e;
}
#else
#define add_pairs(partial, events, e, stop, table, to_row, strip_bytes, vectors) (e)
#endif

OP void flush(struct partial_sums *partial, int32_t *sums, uint64_t *updates, size_t t, int form,
              size_t vectors)
{
    const uint16_t bias = (uint16_t)(partial->counts * SNN_BYTE_BIAS);
    if (snn_compares(form))
        updates[t] += total(partial->sent);
    SNN_UNROLL
    for (size_t k = 0; k < vectors; k++) {
        int32_t *low = sums + slot_of_vector(form, k), *high = low + SNN_HALF_STRIP;
        if (snn_is_wide(form)) {
            flush_ints(low, partial->wide_low[k]);
            flush_ints(high, partial->wide_high[k]);
        } else {
            flush_shorts(low, partial->low[k], bias);
            flush_shorts(high, partial->high[k], bias);
        }
    }
}

/* Each step asks for its share of the rows that the next strips will need. */
OP void prefetch_rows(const struct snn_link *link, const int8_t *next, size_t strips, size_t t,
                      size_t steps, int form)
{
    const size_t strip_bytes = link->rows * row_bytes(form);
    const size_t share = link->active_count / (uint32_t)steps + 1;
    for (size_t k = t * share; k < (t + 1) * share && k < link->active_count; k++) {
        const int8_t *row = next + link->events.active[k] * row_bytes(form);
        for (size_t strip = 0; strip < strips; strip++)
            for (size_t line = 0; line < row_bytes(form); line += SNN_STRIP)
                SNN_PREFETCH(row + strip * strip_bytes + line);
    }
}

/* Every step of the chunk, for some vectors of the tile from number `first` on. */
OP void gather_vectors(const struct snn_link *link, size_t source_strips, const struct tile *tile,
                       size_t first, int form, size_t vectors)
{
    const struct snn_events events = link->events;
    const struct snn_segment *segments = link->wiring.segments + link->wiring.first[tile->number];
    const struct snn_segment *end = link->wiring.segments + link->wiring.first[tile->number + 1];
    const size_t strip_bytes = link->rows * row_bytes(form);
    const int8_t *table = (const int8_t *)link->table + place_of_vector(form, first, strip_bytes);
    int32_t *sums = tile->sums + slot_of_vector(form, first);
    const bool prefetches = link->active_count && tile->next_width && !first && !tile->first_step;

    for (size_t t = 0; t < tile->steps; t++, sums += tile->stride) {
        const size_t at = (tile->first_step + t) * (source_strips + 1);
        if (prefetches)
            prefetch_rows(link, table + (tile->first + tile->width) / SNN_STRIP * strip_bytes,
                          tile->next_width / SNN_STRIP, t, tile->steps, form);
        struct partial_sums partial;
        clear(&partial, form, vectors);
        size_t headroom = link->headroom;
        for (const struct snn_segment *segment = segments; segment < end; segment++) {
            const uint32_t to_row = segment->row - segment->start;
            const size_t stop = rank_of(&events, at, segment->stop);
            for (size_t e = rank_of(&events, at, segment->start); e < stop;) {
                if (!headroom) {
                    flush(&partial, sums, link->drawn_updates, t, form, vectors);
                    clear(&partial, form, vectors);
                    headroom = link->headroom;
                }
                const size_t run = snn_least(stop - e, headroom), last = e + run;
                headroom -= run;
                if (form == SNN_COMPARE)
                    e = add_pairs(&partial, &events, e, last, table, to_row, strip_bytes, vectors);
                for (; e < last; e++) {
                    const size_t row = (uint32_t)(events.sources[e] + to_row);
                    add_event(&partial, &events, e, table + row * row_bytes(form), strip_bytes,
                              form, vectors);
                }
            }
        }
        flush(&partial, sums, link->drawn_updates, t, form, vectors);
    }
}

/* Covers a tile in as few passes as the registers allow. A pass holds whole strips, or lies
 * within one, so only some of the cases are compiled. */
OP void gather_tile(const struct snn_link *link, size_t source_strips, const struct tile *tile,
                    int form)
{
    const size_t per_strip = vectors_per_strip(form), all = tile->width / SNN_STRIP * per_strip;
    const size_t most = snn_least(SNN_TILE_STRIPS * per_strip, MOST_VECTORS);
    const size_t unit = snn_least(per_strip, most);
    for (size_t first = 0; first < all; first += most) {
        const size_t left = all - first;
        if (left >= most || unit == most)
            gather_vectors(link, source_strips, tile, first, form, most);
        else if (left == unit || 2 * unit == most)
            gather_vectors(link, source_strips, tile, first, form, unit);
        else if (left == 2 * unit)
            gather_vectors(link, source_strips, tile, first, form, 2 * unit);
        else
            gather_vectors(link, source_strips, tile, first, form, 3 * unit);
    }
}

TARGET SNN_OUTLINE void gather(const struct snn_link *link, size_t source_strips,
                               const struct tile *tile)
{
    if (link->form == SNN_BYTES)
        gather_tile(link, source_strips, tile, SNN_BYTES);
    else if (link->form == SNN_WORDS)
        gather_tile(link, source_strips, tile, SNN_WORDS);
    else if (link->form == SNN_WIDE_COMPARE)
        gather_tile(link, source_strips, tile, SNN_WIDE_COMPARE);
    else
        gather_tile(link, source_strips, tile, SNN_COMPARE);
}

OP void scatter_tile(const struct snn_link *link, const struct tile *tile, int form)
{
    const struct snn_events events = link->events;
    const size_t strip_bytes = link->rows * row_bytes(form), stride = tile->stride;
    const uint32_t *first = link->wiring.first + tile->number;
    for (uint32_t number = first[0]; number < first[1]; number++) {
        const struct snn_segment segment = link->wiring.segments[number];
        const size_t start = events.starts[segment.start], stop = events.starts[segment.stop];
        for (size_t slot = 0; slot < tile->width; slot += SNN_STRIP) {
            const int8_t *table = (const int8_t *)link->table + slot / SNN_STRIP * strip_bytes;
            int32_t *sums = tile->sums + slot;
            for (size_t k = start; k < stop; k++) {
                const struct snn_timed timed = events.by_source[k];
                const size_t row = events.sources[timed.event] - segment.start + segment.row;
                struct partial_sums partial;
                clear(&partial, form, vectors_per_strip(form));
                add_event(&partial, &events, timed.event, table + row * row_bytes(form), 0, form,
                          vectors_per_strip(form));
                flush(&partial, sums + timed.step * stride, link->drawn_updates, timed.step, form,
                      vectors_per_strip(form));
            }
        }
    }
}

TARGET SNN_OUTLINE void scatter(const struct snn_link *link, const struct tile *tile)
{
    if (link->form == SNN_BYTES)
        scatter_tile(link, tile, SNN_BYTES);
    else if (link->form == SNN_WORDS)
        scatter_tile(link, tile, SNN_WORDS);
    else if (link->form == SNN_WIDE_COMPARE)
        scatter_tile(link, tile, SNN_WIDE_COMPARE);
    else
        scatter_tile(link, tile, SNN_COMPARE);
}

#endif
