/* Readies each link for a chunk, by the method that suits its activity. Part of body.h. */
#include "arrivals.h"
#include "gather.h"
#include "lists.h"
#include "one_to_one.h"
#include "product.h"
#include "window.h"

/* Rough costs, in units of adding one table row of a strip in registers. */
#define MISPREDICTION (18.0f / ROW_CYCLES)
#define JOIN_COST (6.0f / ROW_CYCLES)
#define SORT_COST (1.0f / ROW_CYCLES)
#define SPIKE_COST 0.7f
#define SCATTER_COST 4.0f
/* A shorter chunk uses a row too few times to prepare for. */
#define FEW_STEPS 4

/* What a baseline takes off the cost of going by step, if that is above 0. */
OP float baseline_gain(const struct snn_chunk *chunk, const struct snn_link *link)
{
    const size_t count = chunk->worker->nodes[link->source].slots, steps = input_steps(chunk, link);
    if (!link->single_spikes || snn_compares((int)link->form) || steps < FEW_STEPS)
        return 0;
    return (float)baseline_saves(chunk->worker->busy, count, (int16_t)steps) * link->visits -
           (float)(steps * count / 16);
}

TARGET static void choose_method(const struct snn_chunk *chunk, const struct snn_node *target,
                                 struct snn_link *link)
{
    const float steps = (float)input_steps(chunk, link), events = (float)link->arrivals;
    const float segments = (float)link->wiring.first[target->tiles], tiles = (float)target->tiles;
    const float sources = (float)chunk->worker->nodes[link->source].slots;
    const float strips = (float)(target->slots / SNN_STRIP);
    const float visits = events * link->visits, gain = baseline_gain(chunk, link);
    const float by_window =
        steps * (segments * JOIN_COST + strips * MISPREDICTION) + visits * SPIKE_COST;
    /* A window's rows are cheap where later steps find them in cache, or it has one strip. */
    const bool has_windows =
        link->has_windows && (steps >= FEW_STEPS || segments > tiles || strips == tiles);
    const float costs[] = {
        [SNN_BY_STEP] = steps * segments * MISPREDICTION + visits - (gain > 0 ? gain : 0),
        [SNN_BY_WINDOW] = has_windows ? by_window : FLT_MAX,
        [SNN_BY_SOURCE] =
            segments * MISPREDICTION + visits * SCATTER_COST + (sources + 4 * events) * SORT_COST,
        [SNN_BY_PRODUCT] = product_cost(target, link, input_steps(chunk, link)) - events,
    };
    link->method = SNN_BY_STEP;
    for (uint32_t method = SNN_BY_WINDOW; method <= SNN_BY_PRODUCT; method++)
        if (costs[method] < costs[link->method])
            link->method = method;
    link->has_baseline = link->method == SNN_BY_STEP && gain > 0;
}

TARGET SNN_OUTLINE void receive(const struct snn_chunk *chunk, const struct snn_node *target,
                                struct snn_link *link)
{
    const struct snn_node *source = &chunk->worker->nodes[link->source];
    for (size_t t = 0; link->delays && t < chunk->steps; t++)
        apply_delays(link, source, t);
    count_arrivals(chunk, link);
    if (link->drawn_updates)
        memset(link->drawn_updates, 0, chunk->steps * sizeof *link->drawn_updates);
    link->has_baseline = false;
    if (link->form == SNN_CHANNELS || !link->arrivals)
        return;
    if (link->form == SNN_SORTED) {
        list_events(chunk, link);
        snn_walk_lists(link, chunk->steps, source->slots / SNN_STRIP, target->scattered,
                       target->slots);
        return;
    }
    choose_method(chunk, target, link);
    link->active_count = 0;
    if (link->prefetches && link->method <= SNN_BY_WINDOW && input_steps(chunk, link) >= FEW_STEPS)
        link->active_count = list_active(&link->events, chunk->worker->busy, source->slots);
    if (link->method == SNN_BY_PRODUCT)
        copy_as_bytes(chunk, link);
    else if (link->has_baseline)
        list_from_baseline(chunk, link);
    else
        list_events(chunk, link);
    if (link->method == SNN_BY_PRODUCT)
        sum_busy(link->events.starts, chunk->worker->busy, source->slots);
    if (link->method == SNN_BY_SOURCE)
        sort_by_source(chunk, link);
    if (link->method == SNN_BY_WINDOW)
        shorten_sources(link);
    if (snn_compares((int)link->form))
        draw_bins(link);
}

/* False where it is cheap to tell that a link brings a tile nothing in the whole chunk. */
OP bool may_reach(const struct snn_link *link, size_t tile)
{
    if (!link->arrivals || link->form >= SNN_CHANNELS || link->method < SNN_BY_SOURCE)
        return link->arrivals != 0;
    const uint32_t *starts = link->events.starts;
    uint32_t events = 0;
    for (uint32_t k = link->wiring.first[tile]; k < link->wiring.first[tile + 1]; k++)
        events |= starts[link->wiring.segments[k].stop] - starts[link->wiring.segments[k].start];
    return events != 0;
}

/* Adds what a link brings to a tile's sums. */
OP void add_link(const struct snn_chunk *chunk, const struct snn_link *link,
                 const struct tile *tile)
{
    const size_t source_strips = chunk->worker->nodes[link->source].slots / SNN_STRIP;
    if (!link->arrivals || link->form == SNN_SORTED)
        return;
    if (link->form == SNN_CHANNELS)
        add_channels(chunk, link, tile);
    else if (link->method == SNN_BY_PRODUCT)
        multiply(&link->product, tile, tile->sums, tile->stride);
    else if (link->method == SNN_BY_SOURCE)
        scatter(link, tile);
    else if (link->method == SNN_BY_WINDOW)
        gather_windows(link, source_strips, tile);
    else
        gather(link, source_strips, tile);
}
