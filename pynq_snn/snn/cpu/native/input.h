/* The input encodings. Part of body.h. */
#include "draws.h"

/* Event data is mostly zeros, so only the other values move. */
OP void move_to_slots(const struct snn_node *node, const int16_t *values, int16_t *to)
{
    uint32_t neurons[SNN_STRIP + SNN_LIST_SLACK], amounts[SNN_STRIP + SNN_LIST_SLACK];
    memset(to, 0, node->slots * sizeof *to);
    for (uint32_t first = 0; first < node->neurons; first += SNN_STRIP) {
        const uint32_t count = count_bits(list_strip(values + first, first, neurons, amounts));
        for (uint32_t k = 0; k < count; k++)
            to[node->slot_of[neurons[k]]] = (int16_t)amounts[k];
    }
}

/* Copies a row of the job's inputs into the input's slots. */
TARGET static void read_row(const struct snn_worker *worker, const struct snn_job *job, size_t row,
                            int16_t *to)
{
    const struct snn_node *node = worker->nodes;
    const size_t count = node->neurons;
    int16_t *restrict values = node->slot_of ? worker->spare : to;
    if (job->inputs_are_words) {
        memcpy(values, (const int16_t *)job->inputs + row * count, count * sizeof *values);
    } else {
        const uint8_t *restrict bytes = (const uint8_t *)job->inputs + row * count;
        for (size_t n = 0; n < count; n++)
            values[n] = bytes[n];
    }
    memset(values + count, 0, (node->slots - count) * sizeof *values);
    if (node->slot_of)
        move_to_slots(node, values, to);
}

TARGET static void begin_input(const struct snn_worker *worker, const struct snn_job *job)
{
    const struct snn_node *node = worker->nodes;
    const struct snn_input *input = &worker->input;
    const uint32_t full = input->full_scale, window = job->latency_window;
    const size_t count = node->slots;
    uint32_t *restrict timing = input->timing;
    if (input->encoding != SNN_SPIKES)
        read_row(worker, job, worker->sample, input->values);
    if (input->encoding == SNN_REGULAR) {
        for (size_t k = 0; k < count; k++)
            timing[k] = full / 2;
    } else if (input->encoding == SNN_LATENCY) {
        for (size_t k = 0; k < count; k++) {
            const uint32_t darkness = full - (uint32_t)input->values[k];
            const uint64_t time =
                darkness < full ? ((uint64_t)darkness * window + full / 2) / full : window;
            timing[k] = time < window ? (uint32_t)time : UINT32_MAX;
        }
    } else if (input->encoding == SNN_BERNOULLI) {
        const uint32_t key = snn_stream_key(job, worker->sample, SNN_INPUT_STREAM);
        memset(timing, 0, count * sizeof *timing);
        for (uint32_t n = 0; n < node->neurons; n++)
            timing[snn_slot(node, n)] = snn_mix(key ^ n);
    }
}

OP void encode_step(const struct snn_input *input, size_t count, uint32_t time,
                    int16_t *restrict counts)
{
    const int16_t *restrict values = input->values;
    uint32_t *restrict timing = input->timing;
    const uint32_t full = input->full_scale;
    const int16_t spike = (int16_t)input->spike_count;
    switch (input->encoding) {
    case SNN_REGULAR:
        for (size_t k = 0; k < count; k++) {
            const uint32_t phase = timing[k] + (uint16_t)values[k];
            timing[k] = phase >= full ? phase - full : phase;
            counts[k] = phase >= full ? spike : 0;
        }
        break;
    case SNN_BERNOULLI:
        for (size_t k = 0; k < count; k++) {
            const uint32_t u = snn_mix(timing[k] + time * SNN_ORDINAL_STEP);
            counts[k] = snn_pick(u, full) < (uint16_t)values[k] ? spike : 0;
        }
        break;
    case SNN_LATENCY:
        for (size_t k = 0; k < count; k++)
            counts[k] = timing[k] == time ? spike : 0;
        break;
    default:
        memcpy(counts, values, count * sizeof *counts);
    }
}

TARGET static void encode(const struct snn_chunk *chunk)
{
    const struct snn_worker *worker = chunk->worker;
    const struct snn_node *node = worker->nodes;
    /* Direct input that nothing delays has a stride of 0: one row serves every step. */
    const uint32_t steps = node->stride ? chunk->steps : chunk->time == 0;
    for (uint32_t t = 0; t < steps; t++) {
        const size_t row = worker->sample * chunk->job->steps + worker->step + t;
        if (worker->input.encoding == SNN_SPIKES)
            read_row(worker, chunk->job, row, snn_counts(node, t));
        else
            encode_step(&worker->input, node->slots, chunk->time + t, snn_counts(node, t));
    }
}
