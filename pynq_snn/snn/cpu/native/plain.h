/* Integrate-and-fire neurons, kept in registers for a whole chunk. Part of body.h. */
#include "tile.h"

/* Whether any neuron may have two thresholds or more. */
OP bool any_burst(const lanes *v, const int32_t *threshold)
{
    lanes below = subtract(halve(v[0]), load(threshold));
    for (size_t k = 1; k < GROUP; k++)
        below = both(below, subtract(halve(v[k]), load(threshold + k * LANES)));
    return !all_negative(below);
}

OP bool is_within(const int32_t *restrict potentials, int32_t safe_potential)
{
    int32_t farthest = 0;
    for (size_t k = 0; k < SNN_STRIP; k++) {
        const int32_t distance = potentials[k] < 0 ? ~potentials[k] : potentials[k];
        farthest = distance > farthest ? distance : farthest;
    }
    return farthest < safe_potential - 1;
}

OP bool run_group(const struct strip *strip, size_t offset, size_t steps, int32_t *final,
                  bool bursts, bool safe)
{
    const struct snn_node *node = strip->node;
    const int32_t max_count = (int32_t)node->parameters.max_count;
    const float *restrict inverse = node->parameters.inverse;
    const int32_t *restrict threshold = node->parameters.threshold + strip->phase + offset;
    const int32_t *restrict floor = node->parameters.floor + strip->phase + offset;
    const int32_t *restrict sums = strip->sums + offset;
    int16_t *restrict counts = snn_counts(node, 0) + strip->first + offset;
    const size_t sum_stride = strip->stride, count_stride = node->stride;
    lanes v[GROUP], limit[GROUP], fired[GROUP], overflow = zeros();
    for (size_t k = 0; k < GROUP; k++) {
        v[k] = load(node->potential + strip->first + offset + k * LANES);
        limit[k] = load(threshold + k * LANES);
    }

    for (size_t t = 0; t < steps; t++) {
        for (size_t k = 0; k < GROUP; k++) {
            const size_t at = k * LANES;
            const lanes added = load(sums + t * sum_stride + at);
            v[k] = safe ? add(v[k], added) : integrate(v[k], added, load(floor + at), &overflow);
            fired[k] = zeros();
        }
        /* The inverse gives the quotient or one less, and `fire` takes the last spike. */
        if (bursts && any_burst(v, threshold))
            for (size_t k = 0; k < GROUP; k++)
                fired[k] = fire_most(&v[k], limit[k],
                                     inverse + strip->phase + offset + k * LANES, max_count - 1);
        for (size_t k = 0; k < GROUP; k++)
            fire(&v[k], &fired[k], limit[k]);
        store_counts(counts + t * count_stride, fired);
    }
    for (size_t k = 0; k < GROUP; k++)
        store(final + offset + k * LANES, v[k]);
    return !any_negative(overflow);
}

/* False, with the potentials untouched, if one overflows: the general rule then takes over. */
TARGET SNN_OUTLINE bool run_plain(const struct strip *strip, size_t steps)
{
    int32_t final[SNN_STRIP];
    const struct snn_parameters *p = &strip->node->parameters;
    const bool bursts = p->max_count > 1;
    const bool safe =
        steps > 1 && is_within(strip->node->potential + strip->first, p->safe_potential);
    bool exact = true;
    for (size_t offset = 0; exact && offset < SNN_STRIP; offset += GROUP * LANES) {
        if (safe)
            exact = bursts ? run_group(strip, offset, steps, final, true, true)
                           : run_group(strip, offset, steps, final, false, true);
        else
            exact = bursts ? run_group(strip, offset, steps, final, true, false)
                           : run_group(strip, offset, steps, final, false, false);
    }
    if (!exact)
        return false;
    for (size_t k = 0; k < SNN_STRIP; k += LANES)
        store(strip->node->potential + strip->first + k, load(final + k));
    return true;
}
