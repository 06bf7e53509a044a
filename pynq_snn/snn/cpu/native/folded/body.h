/* The folded path, written once and compiled for each instruction set.
 *
 * An isa_*.c file defines ROUTINES, TARGET and the primitives below, then includes this file. A
 * `block` is SNN_BLOCK 32-bit sums, in PARTS vectors of type `lanes`.
 *   tuning      the fields of snn_folded_traits in capitals; PRODUCT_CELLS and TAP_CELLS, whose
 *               sums fit in registers; TAPS and EVENTS, how many a primitive takes at once
 *   all         load, store, splat, add, UNROLL_VECTORS
 *   sources.h   tally, no_tally, add_to_tally, TALLY_SLOTS, total, list_block; to_bytes
 *   sums.h      add_unit, add_taps, add_rows, in_order; add_quad, add_quad_rows, add_wide_taps,
 *               wide_in_order
 *   neurons.h   subtract, multiply, least, most, add_checked, any_negative, scaled,
 *               plus_one_from, store_clipped, FIRED_SLOTS
 * Those after a semicolon are needed only with HAS_BYTES. */
#include "neurons.h"
#include "sources.h"
#include "sums.h"

TARGET static void scale(int32_t *restrict sums, size_t count, int32_t gain)
{
    for (size_t k = 0; k < count; k++)
        sums[k] = (int32_t)((uint32_t)sums[k] * (uint32_t)gain);
}

TARGET static void run_band(const struct snn_batch *batch, const struct snn_layer *layer,
                            size_t first, size_t cells)
{
    const struct snn_folded *network = batch->network;
    const bool is_last_sum = network->steps == 1;
    struct band band = {batch, layer, first, cells, 0, NULL, NULL};
    band.to = is_last_sum ? network->sums : network->direct_sums;
    for (uint32_t k = 0; k < layer->direct_links; k++, band.from = band.to)
        add_link(&band, &layer->links[k]);
    if (layer->gain > 1)
        scale(band.to, cells * layer->depth, layer->gain);
    const int32_t *const direct = band.from;
    band.to = network->sums;
    for (; band.step < network->steps; band.step++) {
        band.from = direct;
        for (uint32_t k = layer->direct_links; k < layer->link_count; k++, band.from = band.to)
            add_link(&band, &layer->links[k]);
        fire(&band);
    }
}

TARGET static void run(const struct snn_batch *batch)
{
    const struct snn_folded *network = batch->network;
    read_input(batch);
    for (uint32_t position = 1; position < network->layer_count; position++) {
        const struct snn_layer *layer = &network->layers[position];
        const size_t cells = batch->samples * layer->cells;
        if (layer->is_max_pool) {
            pool_maxima(batch, layer);
            continue;
        }
        for (uint32_t k = 0; k < layer->link_count; k++)
            prepare_link(batch, layer, &layer->links[k]);
        for (size_t first = 0; first < cells; first += layer->band)
            run_band(batch, layer, first, snn_least(layer->band, cells - first));
    }
}

const struct snn_folded_routines ROUTINES = {
    {HAS_BYTES, UNIT, INTERLEAVES, TAPS, PRODUCT_BLOCKS, GATHER_BLOCKS, PRODUCT_CYCLES,
     GATHER_CYCLES, LIST_CYCLES, WINDOW_CYCLES},
    run,
};
