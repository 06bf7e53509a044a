/* Turns a band's sums into counts, and runs max pools. Part of body.h. */
#include "band.h"
#include "sources.h"

OP int16_t *counts_of(const struct band *band)
{
    const struct snn_layer *layer = band->layer;
    return layer->counts + band->step * layer->step_slots + band->first * layer->depth;
}

OP lanes exact_count(lanes v, const struct snn_neurons *neurons, size_t at, lanes max_count)
{
    const lanes threshold = load(neurons->threshold + at);
    const lanes estimate = least(most(scaled(v, neurons->inverse + at), splat(0)), max_count);
    const lanes left = subtract(v, multiply(estimate, threshold));
    return least(plus_one_from(estimate, left, threshold), max_count);
}

/* Works on whole runs, and so past the band's end. */
OP void fire_runs(const struct band *band, bool by_inverse)
{
    const struct snn_layer layer = *band->layer;
    const int32_t *sums = band->from, *const end = sums + band->cells * layer.depth;
    const struct snn_run *run = layer.runs + band->first * layer.depth / SNN_RUN;
    for (int16_t *counts = counts_of(band); sums < end; sums += SNN_RUN, counts += SNN_RUN, run++) {
        const int32_t *biases = layer.biases + (size_t)run->biases * SNN_RUN;
        const struct snn_neurons *neurons = layer.neurons + run->neurons;
        SNN_UNROLL
        for (size_t first = 0; first < SNN_RUN; first += FIRED_SLOTS) {
            lanes fired[FIRED_SLOTS / LANES];
            UNROLL_VECTORS
            for (size_t k = 0; k < FIRED_SLOTS / LANES; k++) {
                const size_t at = first + k * LANES;
                const lanes v = add(load(sums + at), load(biases + at));
                fired[k] = by_inverse ? scaled(v, neurons->inverse + at)
                                      : exact_count(v, neurons, at, splat(layer.max_count));
            }
            store_clipped(counts + first, fired, layer.max_count);
        }
    }
}

TARGET SNN_OUTLINE void fire_once(const struct band *band)
{
    if (band->layer->rule == SNN_FIRE_BY_INVERSE)
        fire_runs(band, true);
    else
        fire_runs(band, false);
}

/* Slots [first, stop) of the batch. True if a membrane potential was clipped. */
OP bool integrate_slots(const struct band *band, size_t first, size_t stop, int32_t *potentials)
{
    const struct snn_layer layer = *band->layer;
    const size_t done = first - band->first * layer.depth;
    const int32_t *sums = band->from + done;
    int16_t *counts = counts_of(band) + done;
    const bool is_first_step = band->step == 0;
    lanes overflow = splat(0);
    for (size_t slot = first; slot < stop; slot += SNN_BLOCK) {
        const struct snn_run run = layer.runs[slot / SNN_RUN];
        const size_t at = slot % SNN_RUN;
        const int32_t *biases = layer.biases + (size_t)run.biases * SNN_RUN + at;
        const struct snn_neurons *neurons = layer.neurons + run.neurons;
        const int32_t *before = is_first_step ? neurons->initial_potential + at : potentials;
        block fired;
        EACH_PART {
            const size_t k = p * LANES;
            const lanes added = add(load(sums + k), load(biases + k));
            const lanes v = most(add_saturating(load(before + k), added, &overflow),
                                 load(neurons->floor + at + k));
            fired.part[p] = exact_count(v, neurons, at + k, splat(layer.max_count));
            store(potentials + k,
                  subtract(v, multiply(fired.part[p], load(neurons->threshold + at + k))));
        }
        store_counts(counts, fired);
        sums += SNN_BLOCK;
        potentials += SNN_BLOCK;
        counts += SNN_BLOCK;
    }
    return any_negative(overflow);
}

TARGET SNN_OUTLINE void integrate(const struct band *band)
{
    const struct snn_layer *layer = band->layer;
    const struct snn_folded *network = band->batch->network;
    const bool is_output = layer + 1 == network->layers + network->layer_count;
    const size_t start = band->first * layer->depth, end = start + band->cells * layer->depth;
    for (size_t first = start, stop; first < end; first = stop) {
        const size_t sample = first / layer->slots;
        stop = snn_least(end, (sample + 1) * layer->slots);
        if (integrate_slots(band, first, stop, network->potentials + first - (is_output ? 0 : start)))
            band->batch->job->saturated[band->batch->first + sample] = 1;
    }
}

OP void add_counts(int16_t *restrict to, const int16_t *restrict from, size_t count, int16_t sign)
{
    for (size_t k = 0; k < count; k++)
        to[k] = (int16_t)(to[k] + sign * from[k]);
}

OP void find_maxima(const struct snn_layer_link *link, const char *frames, size_t cells,
                    size_t depth, int16_t *restrict to)
{
    for (size_t cell = 0; cell < cells; cell++) {
        const int16_t *window = (const int16_t *)(frames + link->origins[cell]);
        for (size_t channel = 0; channel < depth; channel += SNN_BLOCK, to += SNN_BLOCK) {
            int16_t largest[SNN_BLOCK] = {0};
            for (size_t tap = 0; tap < link->taps; tap++) {
                const int16_t *totals = window + link->tap_offsets[tap] + channel;
                SNN_KEEP_LOOP
                for (size_t k = 0; k < SNN_BLOCK; k++)
                    largest[k] = totals[k] > largest[k] ? totals[k] : largest[k];
            }
            memcpy(to, largest, sizeof largest);
        }
    }
}

/* The padded frames become running totals, and the counts the rises in their maxima. */
TARGET SNN_OUTLINE void pool_maxima(const struct snn_batch *batch, const struct snn_layer *layer)
{
    const struct snn_layer_link *link = layer->links;
    const size_t steps = link->steps, cells = batch->samples * layer->cells;
    pad_source(batch, link);
    for (size_t t = 0; t < steps; t++) {
        const char *frames = window_frames(batch, link, t);
        if (t)
            add_counts((int16_t *)frames, (const int16_t *)window_frames(batch, link, t - 1),
                       batch->samples * link->padded.frame_pitch, 1);
        find_maxima(link, frames, cells, layer->depth, layer->counts + t * layer->step_slots);
    }
    for (size_t t = steps - 1; t > 0; t--)
        add_counts(layer->counts + t * layer->step_slots, frame_of(layer, t - 1, 0),
                   cells * layer->depth, -1);
}
