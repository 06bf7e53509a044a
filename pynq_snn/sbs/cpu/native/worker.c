/* Runs samples through a network.
 *
 * Layers that receive each other's spikes form a group: all of them in the simultaneous schedule,
 * and each alone in the sequential one. Groups run in turn. Within a group nothing feeds back, so
 * each layer can run a chunk of steps before the next layer starts on it.
 */
#include <string.h>

#include "network.h"

struct layer_state {
    sbs_cell *states; /* (populations, width) */
    uint32_t *totals; /* (populations, window), for a layer that draws its own spikes */
    uint16_t *sent;   /* (populations, SBS_CHUNK), if the next layer receives them */
};

struct sbs_worker {
    const struct sbs_network *network;
    struct layer_state *layers;
    size_t layer_count; /* so that freeing a worker does not need its network */
    /* Where the work stands: `group` is the first layer of the running group. */
    uint32_t sample, stop, step;
    size_t group;
    uint32_t draws[SBS_BLOCK * SBS_CHUNK];
    uint16_t own_spikes[SBS_BLOCK * SBS_CHUNK];
    uint32_t row[SBS_MAX_NEURONS];
    uint64_t row_sums[SBS_MAX_NEURONS];
};

static int receives_spikes(const struct sbs_network *network, size_t n)
{
    return n < network->count && !network->stages[n].layer.draws_own &&
           network->stages[n].layer.rule != SBS_MEAN;
}

static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* One population's states, as integers that last until the next call. */
static const uint32_t *read_row(struct sbs_worker *w, size_t n, size_t population)
{
    const struct sbs_stage *s = &w->network->stages[n];
    const sbs_cell *cells = w->layers[n].states + population * s->width;
    w->network->routines->read_states(cells, s->layer.neurons, w->row);
    return w->row;
}

static void make_uniform(struct sbs_worker *w, size_t n)
{
    const struct sbs_stage *s = &w->network->stages[n];
    const sbs_cell share = w->network->routines->from_state((SBS_ONE - 1) / s->layer.neurons);
    for (size_t p = 0; p < s->populations; p++)
        for (size_t i = 0; i < s->layer.neurons; i++)
            w->layers[n].states[p * s->width + i] = share;
}

static void take_means(struct sbs_worker *w, size_t n)
{
    const struct sbs_stage *s = &w->network->stages[n];
    for (size_t p = 0; p < s->populations; p++) {
        memset(w->row_sums, 0, s->layer.neurons * sizeof *w->row_sums);
        for (size_t cell = 0; cell < s->cells; cell++) {
            const uint32_t *row = read_row(w, n - 1, s->corners[p] + s->spread[cell]);
            for (size_t i = 0; i < s->layer.neurons; i++)
                w->row_sums[i] += row[i];
        }
        for (size_t i = 0; i < s->layer.neurons; i++)
            w->layers[n].states[p * s->width + i] =
                w->network->routines->from_state((uint32_t)(w->row_sums[i] / s->cells));
    }
}

static void total_windows(struct sbs_worker *w, const struct sbs_job *job, size_t n)
{
    const struct sbs_stage *s = &w->network->stages[n];
    const size_t channels = s->layer.channels;
    const size_t sources = (size_t)s->layer.source_rows * s->layer.source_columns;
    for (size_t p = 0; p < s->populations; p++) {
        uint32_t *totals = w->layers[n].totals + p * s->window, total = 0;
        for (size_t cell = 0; cell < s->cells; cell++) {
            const size_t source = s->corners[p] + s->spread[cell];
            if (n == 0) {
                const uint16_t *pixel = job->inputs + (w->sample * sources + source) * channels;
                for (size_t c = 0; c < channels; c++)
                    totals[cell * channels + c] = total += pixel[c];
            } else {
                const uint32_t *row = read_row(w, n - 1, source);
                for (size_t c = 0; c < channels; c++)
                    totals[cell * channels + c] = total += row[c] >> SBS_DRAW_SHIFT;
            }
        }
        for (size_t i = 0; !total && i < s->window; i++)
            totals[i] = (uint32_t)i + 1;
    }
}

static void begin_layer(struct sbs_worker *w, const struct sbs_job *job, size_t n)
{
    const struct sbs_layer *layer = &w->network->stages[n].layer;
    if (layer->rule == SBS_MEAN) {
        take_means(w, n);
        return;
    }
    make_uniform(w, n);
    if (layer->draws_own)
        total_windows(w, job, n);
}

static void make_draws(struct sbs_worker *w, const struct sbs_job *job, size_t stream, size_t first,
                       size_t populations, uint32_t step)
{
    const uint32_t key = job->keys[w->sample * w->network->count + stream];
    for (size_t p = 0; p < populations; p++)
        w->network->routines->make_draws(key, (uint32_t)(first + p), step, job->independent != 0,
                                       w->draws + p * SBS_CHUNK);
}

static void draw_own(struct sbs_worker *w, size_t n, size_t first, size_t populations)
{
    const struct sbs_stage *s = &w->network->stages[n];
    for (size_t p = 0; p < populations; p++)
        w->network->routines->draw_fixed(w->layers[n].totals + (first + p) * s->window, s->window,
                                       w->draws + p * SBS_CHUNK, w->own_spikes + p * SBS_CHUNK);
    for (size_t i = 0; s->layer.rule == SBS_POOL && i < populations * SBS_CHUNK; i++)
        w->own_spikes[i] = (uint16_t)(w->own_spikes[i] % s->layer.channels);
}

/* Runs steps `from` up to `to` of the chunk that starts at the worker's step. */
static void advance_layer(struct sbs_worker *w, const struct sbs_job *job, size_t n, size_t from,
                          size_t to)
{
    const struct sbs_stage *s = &w->network->stages[n];
    const struct layer_state *state = &w->layers[n];
    const int own = s->layer.draws_own != 0;
    for (size_t first = 0; s->layer.rule != SBS_MEAN && first < s->populations;
         first += SBS_BLOCK) {
        const size_t populations = smaller(SBS_BLOCK, s->populations - first);
        if (own) {
            make_draws(w, job, n, first, populations, w->step);
            draw_own(w, n, first, populations);
        }
        if (state->sent)
            make_draws(w, job, n + 1, first, populations, w->step);
        const struct sbs_block block = {
            .states = state->states + first * s->width,
            .weights = s->weights,
            .populations = populations,
            .neurons = s->layer.neurons,
            .width = s->width,
            .channels = s->layer.channels,
            .received = (own ? w->own_spikes : w->layers[n - 1].sent) + from,
            .origins = s->origins + first,
            .offsets = s->offsets,
            .cells = own ? 1 : s->cells,
            .steps = to - from,
            .rates = job->rates + n * job->steps + w->step + from,
            .sent = state->sent ? state->sent + first * SBS_CHUNK + from : NULL,
            .draws = w->draws + from,
        };
        w->network->routines->advance(&block);
    }
}

static void record(struct sbs_worker *w, const struct sbs_job *job, size_t n, size_t in_chunk)
{
    const struct sbs_stage *s = &w->network->stages[n];
    const size_t step = (size_t)w->sample * job->steps + w->step + in_chunk;
    const size_t start = step * s->layer.neurons * s->populations;
    const uint16_t *sent = w->layers[n].sent;
    for (size_t p = 0; job->spikes[n] && sent && p < s->populations; p++)
        job->spikes[n][start + sent[p * SBS_CHUNK + in_chunk] * s->populations + p] = 1;
    for (size_t p = 0; job->states[n] && p < s->populations; p++) {
        const uint32_t *row = read_row(w, n, p);
        for (size_t i = 0; i < s->layer.neurons; i++)
            job->states[n][start + i * s->populations + p] = (int32_t)row[i];
    }
}

static int has_lead(struct sbs_worker *w, uint32_t margin)
{
    const size_t last = w->network->count - 1, neurons = w->network->stages[last].layer.neurons;
    const uint32_t *scores = read_row(w, last, 0);
    uint32_t best = 0, second = 0;
    for (size_t i = 0; i < neurons; i++) {
        if (scores[i] > second)
            second = scores[i] > best ? best : scores[i];
        if (scores[i] > best)
            best = scores[i];
    }
    return neurons > 1 && best - second >= margin;
}

/* Runs a chunk of the layers from the group's first up to `end`. True on an early exit. */
static int advance_group(struct sbs_worker *w, const struct sbs_job *job, size_t end)
{
    const size_t steps = smaller(SBS_CHUNK, job->steps - w->step);
    const int may_exit = job->min_steps && end == w->network->count;

    /* From the first layer that must be watched, layers go one step at a time. */
    size_t watched = w->group;
    while (watched < end && !job->spikes[watched] && !job->states[watched] &&
           !(may_exit && watched + 1 == end))
        advance_layer(w, job, watched++, 0, steps);
    for (size_t t = 0; watched < end && t < steps; t++) {
        for (size_t n = watched; n < end; n++) {
            advance_layer(w, job, n, t, t + 1);
            record(w, job, n, t);
        }
        if (may_exit && w->step + t + 1 >= job->min_steps && has_lead(w, job->margin)) {
            w->step += (uint32_t)t + 1;
            return 1;
        }
    }
    w->step += (uint32_t)steps;
    return 0;
}

static void finish_sample(struct sbs_worker *w, const struct sbs_job *job)
{
    const size_t last = w->network->count - 1, neurons = w->network->stages[last].layer.neurons;
    memcpy(job->scores + w->sample * neurons, read_row(w, last, 0), neurons * sizeof(int32_t));
    job->steps_taken[w->sample] = (int32_t)w->step;
    sbs_assign(w, w->sample + 1, w->stop);
}

uint32_t sbs_work(struct sbs_worker *w, const struct sbs_job *job, uint64_t budget)
{
    const struct sbs_network *network = w->network;
    for (uint64_t spent = 0; w->sample < w->stop && spent < budget;) {
        size_t end = w->group;
        do {
            const struct sbs_stage *s = &network->stages[end];
            const size_t spikes = s->layer.draws_own ? 1 : s->cells;
            spent += (uint64_t)SBS_CHUNK * s->populations * spikes * (s->width + 32);
            if (w->step == 0)
                begin_layer(w, job, end);
        } while (receives_spikes(network, ++end));

        if (!advance_group(w, job, end) && w->step < job->steps)
            continue;
        if (end == network->count) {
            finish_sample(w, job);
        } else {
            w->group = end;
            w->step = 0;
        }
    }
    return w->sample < w->stop ? w->stop - w->sample : 0;
}

void sbs_assign(struct sbs_worker *w, uint32_t first, uint32_t stop)
{
    w->sample = first;
    w->stop = stop;
    w->group = w->step = 0;
}

struct sbs_worker *sbs_worker_new(const struct sbs_network *network)
{
    struct sbs_worker *w = sbs_allocate(1, 1, sizeof *w);
    if (!w)
        return NULL;
    w->network = network;
    w->layer_count = network->count;
    w->layers = sbs_allocate(1, network->count, sizeof *w->layers);
    int sound = w->layers != NULL;
    for (size_t n = 0; sound && n < network->count; n++) {
        const struct sbs_stage *s = &network->stages[n];
        struct layer_state *state = &w->layers[n];
        sound = (state->states = sbs_allocate(s->populations, s->width, sizeof(sbs_cell))) != NULL;
        if (s->layer.draws_own)
            sound &= !!(state->totals = sbs_allocate(s->populations, s->window, sizeof(uint32_t)));
        if (receives_spikes(network, n + 1))
            sound &= !!(state->sent = sbs_allocate(s->populations, SBS_CHUNK, sizeof(uint16_t)));
    }
    if (sound)
        return w;
    sbs_worker_free(w);
    return NULL;
}

void sbs_worker_free(struct sbs_worker *w)
{
    if (!w)
        return;
    for (size_t n = 0; w->layers && n < w->layer_count; n++) {
        sbs_release(w->layers[n].states);
        sbs_release(w->layers[n].totals);
        sbs_release(w->layers[n].sent);
    }
    sbs_release(w->layers);
    sbs_release(w);
}
