/* Turns a band's sums into counts, and runs max pools. Part of body.h. */
#include "band.h"
#include "sources.h"

/* A run of neurons, in the present step. */
struct run {
    const int32_t *sums, *biases;
    const struct snn_neurons *neurons;
    size_t first; /* its first slot in the batch */
};

/* The rare run in which some membrane potential overflows. */
TARGET SNN_OUTLINE void integrate_saturating(const struct band *band, struct run run,
                                             const int32_t *before, int32_t *v)
{
    const struct snn_layer *layer = band->layer;
    const size_t end = (band->first + band->cells) * layer->depth;
    for (size_t k = 0; k < SNN_RUN && run.first + k < end; k++) {
        const int64_t sum = (int64_t)before[k] + snn_add(run.sums[k], run.biases[k]);
        v[k] = sum > INT32_MAX ? INT32_MAX : sum < INT32_MIN ? INT32_MIN : (int32_t)sum;
        if (v[k] != sum)
            band->batch->job->saturated[band->batch->first + (run.first + k) / layer->slots] = 1;
    }
}

OP void integrate(const struct band *band, struct run run, const int32_t *before, int32_t *v)
{
    lanes overflow = splat(0);
    UNROLL_VECTORS
    for (size_t k = 0; k < SNN_RUN; k += LANES) {
        const lanes added = add(load(run.sums + k), load(run.biases + k));
        store(v + k, add_checked(load(before + k), added, &overflow));
    }
    if (any_negative(overflow))
        integrate_saturating(band, run, before, v);
}

OP lanes clipped(lanes count, lanes max_count) { return least(most(count, splat(0)), max_count); }

/* v // threshold, perhaps not yet clipped. */
OP lanes count_of(lanes v, const struct snn_neurons *neurons, size_t at, lanes max_count,
                  bool is_exact)
{
    if (is_exact)
        return scaled(v, neurons->inverse + at);
    const lanes threshold = load(neurons->threshold + at);
    const lanes estimate = clipped(scaled(v, neurons->inverse + at), max_count);
    return plus_one_from(estimate, subtract(v, multiply(estimate, threshold)), threshold);
}

/* Fires the neurons at `at`, whose potential is `v`, and keeps what their reset leaves. */
OP lanes fire_and_reset(lanes v, const struct snn_neurons *neurons, size_t at, lanes max_count,
                        bool is_exact, int32_t *potentials)
{
    v = most(v, load(neurons->floor + at));
    const lanes bounded = is_exact ? least(v, splat(SNN_LARGEST_SCALED)) : v;
    const lanes count = clipped(count_of(bounded, neurons, at, max_count, is_exact), max_count);
    store(potentials + at, subtract(v, multiply(count, load(neurons->threshold + at))));
    return count;
}

/* Works on whole runs, and so past the band's end. */
OP void fire_runs(const struct band *band, bool is_exact, bool keeps_potentials)
{
    const struct snn_folded *network = band->batch->network;
    const struct snn_layer layer = *band->layer;
    const size_t first = band->first * layer.depth, slots = band->cells * layer.depth;
    const bool is_output = band->layer + 1 == network->layers + network->layer_count;
    const bool is_first_step = band->step == 0;
    const lanes max_count = splat(layer.max_count);
    const struct snn_run *kind = layer.runs + first / SNN_RUN;
    const int32_t *const sums = band->from;
    int32_t *const potentials = network->potentials + (is_output ? first : 0);
    int16_t *const counts = layer.counts + band->step * layer.step_slots + first;
    for (size_t done = 0; done < slots; done += SNN_RUN, kind++) {
        const struct run run = {sums + done, layer.biases + (size_t)kind->biases * SNN_RUN,
                                layer.neurons + kind->neurons, first + done};
        _Alignas(64) int32_t v[SNN_RUN];
        if (keeps_potentials)
            integrate(band, run, is_first_step ? run.neurons->initial_potential : potentials + done,
                      v);
        SNN_UNROLL
        for (size_t group = 0; group < SNN_RUN; group += FIRED_SLOTS) {
            lanes fired[FIRED_SLOTS / LANES];
            UNROLL_VECTORS
            for (size_t k = 0; k < FIRED_SLOTS / LANES; k++) {
                const size_t at = group + k * LANES;
                fired[k] = keeps_potentials
                               ? fire_and_reset(load(v + at), run.neurons, at, max_count, is_exact,
                                                potentials + done)
                               : count_of(add(load(run.sums + at), load(run.biases + at)),
                                          run.neurons, at, max_count, is_exact);
            }
            store_clipped(counts + done + group, fired, layer.max_count);
        }
    }
}

TARGET SNN_OUTLINE void fire(const struct band *band)
{
    const struct snn_layer *layer = band->layer;
    if (layer->keeps_potentials)
        layer->inverse_is_exact ? fire_runs(band, true, true) : fire_runs(band, false, true);
    else
        layer->inverse_is_exact ? fire_runs(band, true, false) : fire_runs(band, false, false);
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
