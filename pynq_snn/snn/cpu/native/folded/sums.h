/* Adds what a link brings to a band's sums. Part of body.h.
 *
 * `blocks`, `as_bytes` and `kind` are constants wherever these functions are inlined. */
#include "band.h"

#define QUAD 4
/* Windows are copied this many entries at a time. */
#define JOINED 16
/* Rows are asked for this many entries ahead of their use. */
#define PREFETCHED 8
#define CACHE_LINE (sizeof(size_t) == 4 ? 32 : 64)
#define MOST_GATHERED_BLOCKS (HAS_BYTES ? QUAD * QUAD : GATHER_BLOCKS)

OP block no_sums(void)
{
    block sums;
    EACH_PART sums.part[p] = splat(0);
    return sums;
}

OP void store_sums(const int32_t *from, int32_t *to, size_t at, block sums)
{
    if (from)
        EACH_PART sums.part[p] = add(sums.part[p], load(from + at + p * LANES));
    EACH_PART store(to + at + p * LANES, sums.part[p]);
}

OP void multiply_tile(const struct band *band, const struct snn_layer_link *link,
                      const struct snn_product_tile *tile, size_t blocks, bool as_bytes)
{
    const char *const frames = window_frames(band->batch, link, band->step);
    const size_t depth = band->layer->depth, cells = band->cells;
    const size_t block_bytes = SNN_BLOCK * (as_bytes ? QUAD : UNIT * sizeof(int16_t));
    const uint32_t *const origins = link->origins + band->first, *const offsets = tile->offsets;
    const uint32_t *const end = offsets + tile->units;
    const int32_t *const from = band->from;
    int32_t *const to = band->to;
    for (size_t cell = 0, at = tile->first * SNN_BLOCK; cell < cells; cell += PRODUCT_CELLS) {
        const char *windows[PRODUCT_CELLS], *weights = tile->weights;
        block sums[PRODUCT_CELLS][PRODUCT_BLOCKS];
        SNN_UNROLL
        for (size_t c = 0; c < PRODUCT_CELLS; c++) {
            windows[c] = frames + origins[cell + c];
            for (size_t b = 0; b < blocks; b++)
                sums[c][b] = no_sums();
        }
        for (const uint32_t *offset = offsets; offset < end; offset++) {
            SNN_UNROLL
            for (size_t c = 0; c < PRODUCT_CELLS; c++) {
                SNN_UNROLL
                for (size_t b = 0; b < blocks; b++) {
#if HAS_BYTES
                    if (as_bytes)
                        add_quad(&sums[c][b], windows[c] + *offset, weights + b * block_bytes);
                    else
#endif
                        add_unit(&sums[c][b], (const int16_t *)(windows[c] + *offset),
                                 (const int16_t *)(weights + b * block_bytes));
                }
            }
            weights += blocks * block_bytes;
        }
        SNN_UNROLL
        for (size_t c = 0; c < PRODUCT_CELLS; c++, at += depth)
            for (size_t b = 0; b < blocks; b++)
                store_sums(from, to, at + b * SNN_BLOCK, sums[c][b]);
    }
}

/* Multiplies every count in each window, zero or not. */
TARGET SNN_OUTLINE void multiply_windows(const struct band *band, const struct snn_layer_link *link)
{
    const bool as_bytes = HAS_BYTES && link->padded.as_bytes;
    for (uint32_t k = 0; k < link->tile_count; k++) {
        const struct snn_product_tile *tile = &link->tiles[k];
        const bool is_wide = PRODUCT_BLOCKS > 1 && tile->blocks > 1;
        if (as_bytes && is_wide)
            multiply_tile(band, link, tile, PRODUCT_BLOCKS, true);
        else if (as_bytes)
            multiply_tile(band, link, tile, 1, true);
        else if (is_wide)
            multiply_tile(band, link, tile, PRODUCT_BLOCKS, false);
        else
            multiply_tile(band, link, tile, 1, false);
    }
}

/* Channels from `first` on, `blocks` blocks at a time. Returns the first that it leaves. */
OP size_t multiply_taps(const struct band *band, const struct snn_layer_link *link, size_t first,
                        size_t blocks)
{
    const char *const frames = window_frames(band->batch, link, band->step);
    const size_t depth = band->layer->depth, cells = band->cells, taps = link->taps;
    const uint32_t *const origins = link->origins + band->first, *const offsets = link->tap_offsets;
    const int32_t *const from = band->from;
    int32_t *const to = band->to;
    for (; first + blocks * SNN_BLOCK <= depth; first += blocks * SNN_BLOCK) {
        const int16_t *const weights = link->tap_weights + first;
        for (size_t cell = 0; cell < cells; cell += TAP_CELLS) {
            const int16_t *windows[TAP_CELLS];
            block sums[TAP_CELLS][2];
            SNN_UNROLL
            for (size_t c = 0; c < TAP_CELLS; c++) {
                windows[c] = (const int16_t *)(frames + origins[cell + c]) + first;
                for (size_t b = 0; b < blocks; b++)
                    sums[c][b] = no_sums();
            }
            for (size_t tap = 0; tap < taps; tap += TAPS) {
                SNN_UNROLL
                for (size_t c = 0; c < TAP_CELLS; c++) {
#if HAS_BYTES
                    if (blocks == 2)
                        add_wide_taps(sums[c], windows[c], offsets + tap, weights + tap * depth,
                                      depth);
                    else
#endif
                        add_taps(sums[c], windows[c], offsets + tap, weights + tap * depth, depth);
                }
            }
            SNN_UNROLL
            for (size_t c = 0; c < TAP_CELLS; c++) {
#if HAS_BYTES
                if (blocks == 2)
                    wide_in_order(sums[c]);
#endif
                for (size_t b = 0; b < blocks; b++)
                    store_sums(from, to, (cell + c) * depth + first + b * SNN_BLOCK,
                               in_order(sums[c][b]));
            }
        }
    }
    return first;
}

/* Depthwise convolution, average pooling and identity. */
TARGET SNN_OUTLINE void multiply_channels(const struct band *band,
                                          const struct snn_layer_link *link)
{
    multiply_taps(band, link, HAS_BYTES ? multiply_taps(band, link, 0, 2) : 0, 1);
}

/* Joins each window's spans into one list, which entries of count 0 pad to whole quads. */
OP void join_windows(const struct band *band, const struct snn_layer_link *link)
{
    const struct snn_gather g = link->gather;
    const size_t cells = band->layer->cells;
    const size_t stride = source_of(band->batch, link)->slots / SNN_BLOCK + 1;
    const size_t frame = band->step * band->batch->network->batch + band->first / cells;
    const uint32_t *starts = g.starts + frame * stride;
    size_t joined = 0;
    for (size_t k = 0, cell = band->first % cells; k < band->cells; k++) {
        const struct snn_span *span = g.spans + cell * g.span_count;
        for (const struct snn_span *end = span + g.span_count; span < end; span++) {
            const int32_t *from = (const int32_t *)g.entries + starts[span->start];
            const size_t count = starts[span->stop] - starts[span->start];
            const lanes to_row = splat((int32_t)span->to_row);
            int32_t *to = (int32_t *)g.windows + joined;
            for (size_t done = 0; done < count; done += JOINED)
                EACH_PART store(to + done + p * LANES, add(load(from + done + p * LANES), to_row));
            joined += count;
        }
        memset(g.windows + joined, 0, QUAD * sizeof *g.windows);
        joined = (joined + QUAD - 1) / QUAD * QUAD;
        g.window_ends[k] = (uint32_t)joined;
        if (++cell == cells) {
            cell = 0;
            starts += stride;
        }
    }
    memset(g.windows + joined, 0, PREFETCHED * sizeof *g.windows);
}

OP void prefetch_rows(const char *table, const uint32_t *entries, size_t count, size_t row_bytes)
{
    SNN_UNROLL
    for (size_t e = 0; e < count; e++)
        for (size_t line = 0; line < row_bytes; line += CACHE_LINE)
            SNN_PREFETCH_NEAR(table + (entries[e] >> 16) * row_bytes + line);
}

OP void gather_tiles(const struct band *band, const struct snn_gather *gather, size_t blocks,
                     int kind)
{
    const struct snn_gather g = *gather;
    const size_t depth = band->layer->depth, cells = band->cells;
    const size_t block_bytes = SNN_BLOCK * (kind == SNN_WORD_ROWS ? 2 : 1);
    const size_t row_bytes = blocks * block_bytes, events = kind == SNN_QUAD_ROWS ? QUAD : EVENTS;
    const int32_t *const from = band->from;
    int32_t *const to = band->to;
    for (size_t tile = 0; tile < g.tiles; tile++) {
        const char *const table = (const char *)g.table + tile * g.rows * row_bytes;
        const size_t first = tile * blocks * SNN_BLOCK;
        const uint32_t *entry = g.windows;
        for (size_t cell = 0; cell < cells; cell++) {
            block sums[MOST_GATHERED_BLOCKS];
            SNN_UNROLL
            for (size_t b = 0; b < blocks; b++)
                sums[b] = no_sums();
            for (const uint32_t *end = g.windows + g.window_ends[cell]; entry < end;) {
                const char *rows[QUAD];
                SNN_UNROLL
                for (size_t e = 0; e < events; e++)
                    rows[e] = table + (entry[e] >> 16) * row_bytes;
                if (g.prefetches)
                    prefetch_rows(table, entry + PREFETCHED, events, row_bytes);
                SNN_UNROLL
                for (size_t b = 0; b < blocks; b++) {
                    if (kind != SNN_QUAD_ROWS)
                        add_rows(&sums[b], rows, b * block_bytes, entry, kind == SNN_WORD_ROWS);
#if HAS_BYTES
                    else if (b % QUAD == 0)
                        add_quad_rows(&sums[b], rows, b * block_bytes, entry);
#endif
                }
                entry += events;
            }
            SNN_UNROLL
            for (size_t b = 0; b < blocks; b++)
                if (first + b * SNN_BLOCK < depth)
                    store_sums(from, to, cell * depth + first + b * SNN_BLOCK, in_order(sums[b]));
        }
    }
}

OP void gather_kind(const struct band *band, const struct snn_gather *gather, int kind)
{
    const size_t narrowest = kind == SNN_QUAD_ROWS ? QUAD : 1;
    if (GATHER_BLOCKS == 1 || gather->blocks == narrowest)
        gather_tiles(band, gather, narrowest, kind);
    else if (GATHER_BLOCKS == 2 || gather->blocks == 2 * narrowest)
        gather_tiles(band, gather, 2 * narrowest, kind);
    else
        gather_tiles(band, gather, 4 * narrowest, kind);
}

/* Adds up the table rows of the events in each window. */
TARGET SNN_OUTLINE void gather_windows(const struct band *band, const struct snn_layer_link *link)
{
    join_windows(band, link);
    if (HAS_BYTES && link->gather.kind == SNN_QUAD_ROWS)
        gather_kind(band, &link->gather, SNN_QUAD_ROWS);
    else if (link->gather.kind == SNN_BYTE_ROWS)
        gather_kind(band, &link->gather, SNN_BYTE_ROWS);
    else
        gather_kind(band, &link->gather, SNN_WORD_ROWS);
}

OP void add_link(const struct band *band, const struct snn_layer_link *link)
{
    if (link->taps)
        multiply_channels(band, link);
    else if (link->gathers)
        gather_windows(band, link);
    else
        multiply_windows(band, link);
}
