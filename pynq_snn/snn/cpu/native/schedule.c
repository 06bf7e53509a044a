/* Takes samples from a job, runs them chunk by chunk, and writes their results. */
#include "routines.h"

#ifdef _MSC_VER
#include <intrin.h>
#endif

static const struct snn_routines *routines_for(int isa)
{
    switch (isa) {
#if SNN_X86
    case SNN_AVX512:
        return &snn_avx512;
    case SNN_AVX2:
        return &snn_avx2;
#elif SNN_ARM
    case SNN_NEON:
        return &snn_neon;
#endif
    default:
        return &snn_portable;
    }
}

static size_t fetch_and_add(size_t *shared, size_t amount)
{
#if defined(_MSC_VER) && defined(_WIN64)
    return (size_t)_InterlockedExchangeAdd64((volatile __int64 *)shared, (__int64)amount);
#elif defined(_MSC_VER)
    return (size_t)_InterlockedExchangeAdd((volatile long *)shared, (long)amount);
#else
    return __atomic_fetch_add(shared, amount, __ATOMIC_RELAXED);
#endif
}

static bool claim_samples(struct snn_worker *worker, struct snn_job *job)
{
    const size_t first = fetch_and_add(&job->claimed, job->share);
    if (first >= job->samples)
        return false;
    worker->sample = first;
    worker->stop = job->samples - first < job->share ? job->samples : first + job->share;
    return true;
}

static void copy_state(const struct snn_worker *worker, const struct snn_job *job, bool saving)
{
    size_t bytes = 0;
    for (uint32_t k = 0; k < worker->region_count; k++)
        bytes += worker->regions[k].bytes;
    uint8_t *kept = job->states + worker->sample * bytes;
    for (uint32_t k = 0; k < worker->region_count; k++) {
        const struct snn_region *region = &worker->regions[k];
        memcpy(saving ? kept : region->start, saving ? region->start : kept, region->bytes);
        kept += region->bytes;
    }
}

static uint32_t least(uint32_t a, uint32_t b) { return a < b ? a : b; }

/* Under early exit chunks start short and grow, so that little is computed past the exit.
 * Otherwise they are about equal. */
static uint32_t chunk_steps(const struct snn_worker *worker, const struct snn_job *job)
{
    const uint32_t left = job->steps - worker->step, most = least(left, worker->chunk);
    if (job->min_steps) {
        const uint32_t certain = job->min_steps - least(job->min_steps, worker->step);
        const uint32_t likely = 1 + worker->step / 4;
        return least(most, certain > likely ? certain : likely);
    }
    const uint32_t even = left / ((left + most - 1) / most);
    return least(most, (even + SNN_STEP_BLOCK - 1) / SNN_STEP_BLOCK * SNN_STEP_BLOCK);
}

static bool leads(const int32_t *scores, size_t outputs, int64_t margin)
{
    int32_t best = scores[0], second = INT32_MIN;
    for (size_t k = 1; k < outputs; k++) {
        const int32_t lesser = scores[k] < best ? scores[k] : best;
        second = lesser > second ? lesser : second;
        best = scores[k] > best ? scores[k] : best;
    }
    return (int64_t)best - second >= margin;
}

/* Brings the scores up to date. True if the sample exits early: the chunk is then cut there. */
static bool score(struct snn_chunk *chunk)
{
    const struct snn_worker *worker = chunk->worker;
    const struct snn_job *job = chunk->job;
    const struct snn_node *output = &worker->nodes[worker->node_count - 1];
    int32_t *scores = job->scores + worker->sample * output->neurons;
    const bool may_exit = job->min_steps && output->neurons > 1;
    const bool every_step = may_exit || worker->output_fires;
    for (uint32_t t = every_step ? 0 : chunk->steps - 1; t < chunk->steps; t++) {
        const int16_t *counts = snn_counts(output, t);
        const int32_t *trace = output->trace + (size_t)t * output->slots;
        for (size_t n = 0; n < output->neurons; n++) {
            const size_t slot = snn_slot(output, n);
            scores[n] = worker->output_fires ? snn_add(scores[n], counts[slot]) : trace[slot];
        }
        if (may_exit && worker->step + t + 1 >= job->min_steps &&
            leads(scores, output->neurons, job->margin)) {
            chunk->steps = t + 1;
            return true;
        }
    }
    return false;
}

static void count_work(const struct snn_chunk *chunk, struct snn_link *link, bool was_cut)
{
    const struct snn_job *job = chunk->job;
    const size_t column = chunk->worker->sample * chunk->worker->projections + link->projection;
    if (link->constant_input && chunk->time)
        return;
    if (was_cut && !link->constant_input)
        routines_for(chunk->worker->isa)->count(chunk, link);
    job->events[column] += link->counts_events ? (int64_t)link->arrivals : 0;
    job->updates[column] += (int64_t)link->updates;
    for (uint32_t t = 0; link->drawn_updates && t < chunk->steps; t++)
        job->updates[column] += (int64_t)link->drawn_updates[t];
}

static void record(const struct snn_chunk *chunk, uint32_t position)
{
    const struct snn_job *job = chunk->job;
    const struct snn_node *node = &chunk->worker->nodes[position];
    const size_t first = (chunk->worker->sample * job->steps + chunk->worker->step) * node->neurons;
    int16_t *spikes = job->spikes ? job->spikes[position] : NULL;
    int32_t *potentials = job->potentials ? job->potentials[position] : NULL;
    for (size_t t = 0; spikes && t < chunk->steps; t++) {
        const int16_t *counts = snn_counts(node, (ptrdiff_t)t);
        for (size_t n = 0; n < node->neurons; n++)
            spikes[first + t * node->neurons + n] = counts[snn_slot(node, n)];
    }
    for (size_t t = 0; potentials && t < chunk->steps; t++) {
        const int32_t *trace = node->trace + t * node->slots;
        for (size_t n = 0; n < node->neurons; n++)
            potentials[first + t * node->neurons + n] = trace[snn_slot(node, n)];
    }
}

static void keep_history(const struct snn_node *node, uint32_t steps)
{
    const size_t stride = node->stride;
    if (node->history)
        memmove(node->counts, node->counts + steps * stride,
                node->history * stride * sizeof *node->counts);
}

static void clear_results(const struct snn_worker *worker, const struct snn_job *job)
{
    const size_t outputs = worker->nodes[worker->node_count - 1].neurons;
    const size_t sample = worker->sample, projections = worker->projections;
    memset(job->scores + sample * outputs, 0, outputs * sizeof *job->scores);
    memset(job->events + sample * projections, 0, projections * sizeof *job->events);
    memset(job->updates + sample * projections, 0, projections * sizeof *job->updates);
    job->saturated[sample] = 0;
}

/* True if that finished the sample. */
static bool run_chunk(struct snn_worker *worker, const struct snn_job *job, uint32_t steps)
{
    struct snn_chunk chunk = {worker, job, job->elapsed + worker->step, steps};
    worker->saturated_at = UINT32_MAX;
    routines_for(worker->isa)->advance(&chunk);
    const bool exits = score(&chunk);
    for (uint32_t position = 0; position < worker->node_count; position++) {
        const struct snn_node *node = &worker->nodes[position];
        for (uint32_t k = 0; k < node->link_count; k++)
            count_work(&chunk, &node->links[k], chunk.steps < steps);
        record(&chunk, position);
    }
    for (uint32_t position = 0; position < worker->node_count; position++)
        keep_history(&worker->nodes[position], chunk.steps);
    if (worker->saturated_at < chunk.steps)
        job->saturated[worker->sample] = 1;
    worker->step += chunk.steps;
    return exits || worker->step == job->steps;
}

size_t snn_work(struct snn_worker *worker, struct snn_job *job, uint64_t budget)
{
    size_t finished = 0;
    worker->idle = false;
    for (uint64_t spent = 0;;) {
        if (worker->sample == worker->stop && !claim_samples(worker, job)) {
            worker->idle = true;
            return finished;
        }
        if (spent >= budget)
            return finished;
        if (worker->folded) {
            const size_t samples = snn_run_folded(worker, job);
            worker->sample += samples;
            finished += samples;
            spent += samples * job->steps;
            continue;
        }
        if (worker->step == 0)
            clear_results(worker, job);
        if (worker->step == 0 && job->elapsed)
            copy_state(worker, job, false);
        else if (worker->step == 0)
            routines_for(worker->isa)->begin(worker, job);
        const uint32_t steps = chunk_steps(worker, job);
        spent += steps;
        if (run_chunk(worker, job, steps)) {
            if (job->states)
                copy_state(worker, job, true);
            job->steps_taken[worker->sample++] = (int32_t)worker->step;
            worker->step = 0;
            finished++;
        }
    }
}
