/* Runs a batch on the folded path, and writes its scores. */
#include "routines.h"

static const struct snn_folded_routines *routines_for(int isa)
{
    switch (isa) {
#if SNN_X86
    case SNN_AVX512:
        return &snn_folded_avx512;
    case SNN_AVX2:
        return &snn_folded_avx2;
#elif SNN_ARM
    case SNN_NEON:
        return &snn_folded_neon;
#endif
    default:
        return &snn_folded_portable;
    }
}

const struct snn_folded_traits *snn_folded_traits(int isa) { return &routines_for(isa)->traits; }

static void score(const struct snn_folded *network, size_t sample, bool fires, int32_t *scores)
{
    const struct snn_layer *output = &network->layers[network->layer_count - 1];
    for (size_t n = 0; n < network->outputs; n++) {
        const size_t slot = sample * output->slots + network->output_slots[n];
        scores[n] = fires ? 0 : network->potentials[slot];
        for (size_t t = 0; fires && t < network->steps; t++)
            scores[n] += output->counts[t * output->step_slots + slot];
    }
}

size_t snn_run_folded(const struct snn_worker *worker, const struct snn_job *job)
{
    const struct snn_folded *network = worker->folded;
    const size_t first = worker->sample, samples = snn_least(network->batch, worker->stop - first);
    memset(job->saturated + first, 0, samples);
    routines_for(worker->isa)->run(
        &(struct snn_batch){network, job, first, samples, worker->projections});
    for (size_t k = 0; k < samples; k++) {
        score(network, k, worker->output_fires, job->scores + (first + k) * network->outputs);
        job->steps_taken[first + k] = (int32_t)network->steps;
    }
    return samples;
}
