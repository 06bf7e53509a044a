/* The engine, written once and compiled for each instruction set.
 *
 * A isa_*.c file defines ROUTINES, TARGET and the primitives below, then includes this file.
 * Loops over slots that use no primitive are written for the compiler to vectorise.
 *
 * A vector is VECTOR_BYTES of a table row. Its even elements add to `low`, and its odd to `high`.
 *   types        shorts, ints (16- and 32-bit sums), tally (a count of synapses),
 *                lanes (LANES 32-bit values, of which GROUP advance together)
 *   tuning       MOST_VECTORS (whose sums fit in registers), ROW_CYCLES (what a row costs)
 *   lists.h      count_bits, list_strip
 *   gather.h     no_shorts, no_ints, no_tally, total, add_bytes, add_words, add_drawn,
 *                add_wide_drawn, flush_shorts, flush_ints; with PAIRS_DRAWN, add_drawn_pair and
 *                add_paired_sums
 *   window.h     add_spikes, low_sums
 *   product.h    add_quads, store_sum, PRODUCT_VECTORS, QUAD_COST (all optional)
 *   one_to_one.h add_products
 *   neurons.h    decay
 *   plain.h      load, store, store_counts, zeros, add, subtract, halve, both, integrate, fire,
 *                fire_most, any_negative, all_negative
 */
#include "input.h"
#include "links.h"
#include "neurons.h"
#include "plain.h"

TARGET static void repeat_parameter(int32_t *state, const int32_t *values, size_t period,
                                    size_t count)
{
    for (size_t slot = 0; state && slot < count; slot += period)
        memcpy(state + slot, values, period * sizeof *state);
}

TARGET static void begin_link(const struct snn_worker *worker, const struct snn_job *job,
                              const struct snn_link *link)
{
    uint32_t *restrict draws = link->psp.next_draw;
    const uint32_t *restrict neuron_of = link->psp.neuron_of;
    if (!draws)
        return;
    const uint32_t key = snn_stream_key(job, worker->sample, link->projection);
    const size_t sources = worker->nodes[link->source].slots;
    for (size_t slot = 0; slot < sources; slot++)
        draws[slot] = snn_mix(key ^ neuron_of[slot]);
}

TARGET static void begin(struct snn_worker *worker, const struct snn_job *job)
{
    begin_input(worker, job);
    for (uint32_t position = 0; position < worker->node_count; position++) {
        const struct snn_node *node = &worker->nodes[position];
        const struct snn_parameters *p = &node->parameters;
        memset(node->counts, 0, (size_t)node->history * node->stride * sizeof *node->counts);
        if (node->rule == SNN_MAX_POOL) {
            memset(node->potential, 0, node->slots * sizeof *node->potential);
            memset(node->totals, 0, worker->nodes[node->source].slots * sizeof *node->totals);
            continue;
        }
        repeat_parameter(node->potential, p->initial_potential, p->period, node->slots);
        repeat_parameter(node->current, p->initial_current, p->period, node->slots);
        repeat_parameter(node->drive, p->bias, p->period, node->slots);
        if (node->spent)
            memset(node->spent, 0, node->slots * sizeof *node->spent);
        for (uint32_t k = 0; k < node->link_count; k++)
            begin_link(worker, job, &node->links[k]);
    }
}

/* Direct input is summed once, into the drive. */
TARGET static void sum_constant_input(const struct snn_chunk *chunk, const struct snn_node *node,
                              struct snn_link *link)
{
    receive(chunk, node, link);
    for (uint32_t number = 0; number < node->tiles; number++) {
        struct tile tile = tile_of(node, number, 1);
        tile.sums = node->drive + tile.first;
        add_link(chunk, link, &tile);
    }
}

OP void fill_rows(int32_t *restrict rows, const int32_t *restrict values, size_t width,
                  size_t count)
{
    for (size_t first = 0; first < width; first += GROUP * LANES) {
        lanes kept[GROUP];
        for (size_t k = 0; k < GROUP; k++)
            kept[k] = load(values + first + k * LANES);
        for (size_t row = 0; row < count; row++)
            for (size_t k = 0; k < GROUP; k++)
                store(rows + row * width + first + k * LANES, kept[k]);
    }
}

OP bool varies(const struct snn_node *node, size_t tile)
{
    for (uint32_t k = 0; k < node->link_count; k++)
        if (!node->links[k].constant_input && may_reach(&node->links[k], tile))
            return true;
    return false;
}

/* Completes a tile's sums, given the part of them that never changes. */
TARGET SNN_OUTLINE void sum_tile(const struct snn_chunk *chunk, const struct snn_node *node,
                                 const struct tile *tile, const int32_t *constant)
{
    struct tile baseline = *tile;
    baseline.first_step = tile->steps;
    baseline.steps = 1;
    baseline.sums += tile->steps * tile->stride;
    for (uint32_t k = 0; k < node->link_count; k++) {
        if (node->links[k].has_baseline) {
            if (constant != baseline.sums)
                fill_rows(baseline.sums, constant, tile->width, 1);
            add_link(chunk, &node->links[k], &baseline);
            constant = baseline.sums;
        }
    }
    uint32_t next = 0;
    const struct snn_link *first = node->links;
    if (first->method == SNN_BY_PRODUCT && first->arrivals && !first->constant_input)
        multiply(&node->links[next++].product, tile, constant, 0);
    else
        fill_rows(tile->sums, constant, tile->width, tile->steps);
    for (size_t t = 0; node->scattered && t < tile->steps; t++) {
        int32_t *restrict sums = tile->sums + t * tile->stride;
        const int32_t *restrict scattered = node->scattered + t * node->slots + tile->first;
        for (size_t k = 0; k < tile->width; k++)
            sums[k] = snn_add(sums[k], scattered[k]);
    }
    for (; next < node->link_count; next++)
        if (!node->links[next].constant_input)
            add_link(chunk, &node->links[next], tile);
}

TARGET static void receive_all(const struct snn_chunk *chunk, const struct snn_node *node)
{
    if (node->scattered)
        memset(node->scattered, 0, (size_t)chunk->steps * node->slots * sizeof *node->scattered);
    for (uint32_t k = 0; k < node->link_count; k++) {
        struct snn_link *link = &node->links[k];
        if (!link->constant_input)
            receive(chunk, node, link);
        else if (chunk->time == 0)
            sum_constant_input(chunk, node, link);
    }
}

OP bool is_traced(const struct snn_chunk *chunk, const struct snn_node *node)
{
    const struct snn_worker *worker = chunk->worker;
    const size_t position = (size_t)(node - worker->nodes);
    const bool scored = position + 1 == worker->node_count && !worker->output_fires;
    return scored || (chunk->job->potentials && chunk->job->potentials[position]);
}

TARGET SNN_OUTLINE void run_tiles(const struct snn_chunk *chunk, const struct snn_node *node,
                                  uint32_t first, uint32_t stop)
{
    const bool traced = is_traced(chunk, node);
    for (uint32_t number = first; number < stop; number++) {
        struct tile tile = tile_of(node, number, chunk->steps);
        const size_t phase = (uint32_t)tile.first % node->parameters.period;
        const int32_t *sums =
            node->drive ? node->drive + tile.first : node->parameters.bias + phase;
        if (varies(node, number)) {
            tile.sums = chunk->worker->sums;
            tile.stride = tile.width;
            sum_tile(chunk, node, &tile, sums);
            sums = tile.sums;
        }
        for (size_t k = 0; k < tile.width; k += SNN_STRIP) {
            const struct strip strip = {node, tile.first + k, phase + k, sums + k, tile.stride};
            if (node->rule != SNN_PLAIN || traced || !run_plain(&strip, chunk->steps))
                run_neurons(chunk, &strip, traced);
        }
    }
}

/* Runs a population and the pool after it, band by band. The rows of counts slide so that every
 * band lies at their end, and stays in cache. So only the last band's counts are left. */
TARGET static void run_bands(const struct snn_chunk *chunk, struct snn_node *node)
{
    const struct snn_node *pool = node + 1;
    const uint32_t pool_tiles = pool->tiles / node->band_count;
    int16_t *const counts = node->counts;
    receive_all(chunk, node);
    pool->links->arrivals = pool->links->updates = 0;
    for (uint32_t k = 0; k < node->band_count; k++) {
        const uint32_t first = node->bands[k], stop = node->bands[k + 1];
        const uint32_t *starts = node->tile_starts;
        node->counts = counts + (node->slots - starts[stop]);
        run_tiles(chunk, node, first, stop);
        count_slots(chunk, pool->links, starts[first], starts[stop] - starts[first]);
        run_tiles(chunk, pool, k * pool_tiles, (k + 1) * pool_tiles);
    }
    node->counts = counts;
}

TARGET static void advance(const struct snn_chunk *chunk)
{
    const struct snn_job *job = chunk->job;
    encode(chunk);
    for (uint32_t position = 1; position < chunk->worker->node_count; position++) {
        struct snn_node *node = &chunk->worker->nodes[position];
        /* A recording reads the counts again, and so does a chunk that early exit cuts short. */
        const bool reread = (job->spikes && job->spikes[position]) || job->min_steps;
        if (node->rule == SNN_MAX_POOL) {
            run_max_pool(chunk, node, is_traced(chunk, node));
        } else if (node->bands && !reread) {
            run_bands(chunk, node);
            position++;
        } else {
            receive_all(chunk, node);
            run_tiles(chunk, node, 0, node->tiles);
        }
    }
}

const struct snn_routines ROUTINES = {begin, advance, count_arrivals};
