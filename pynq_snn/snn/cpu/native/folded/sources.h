/* Reads the input, and counts, pads or lists a link's source. Part of body.h. */
#ifndef SNN_SOURCES_H
#define SNN_SOURCES_H

#include "band.h"

/* From channels first to channels last. Idle slots keep the zeros that they start with. */
OP void interleave_channels(int16_t *restrict to, const void *restrict from, bool are_words,
                            size_t cells, size_t channels, size_t depth)
{
    for (size_t cell = 0; cell < cells; cell++)
        for (size_t c = 0; c < channels; c++)
            to[cell * depth + c] = are_words ? ((const int16_t *)from)[c * cells + cell]
                                             : ((const uint8_t *)from)[c * cells + cell];
}

OP void read_sample(const struct snn_layer *input, size_t channels, const void *from,
                    bool are_words, int16_t *to)
{
    if (input->cells == 1 || input->depth == 1)
        interleave_channels(to, from, are_words, input->cells * channels, 1, 1);
    else if (input->depth == 3)
        interleave_channels(to, from, are_words, input->cells, 3, 3);
    else
        interleave_channels(to, from, are_words, input->cells, channels, input->depth);
}

TARGET SNN_OUTLINE void read_input(const struct snn_batch *batch)
{
    const struct snn_layer *input = batch->network->layers;
    const size_t channels = batch->network->input_channels;
    for (size_t k = 0; k < batch->samples; k++) {
        const size_t start = (batch->first + k) * input->cells * channels;
        int16_t *to = input->counts + k * input->slots;
        if (batch->job->inputs_are_words)
            read_sample(input, channels, (const int16_t *)batch->job->inputs + start, true, to);
        else
            read_sample(input, channels, (const uint8_t *)batch->job->inputs + start, false, to);
    }
}

OP void count_frame(const struct snn_layer_link *link, const int16_t *counts, size_t slots,
                    int64_t *events, int64_t *updates)
{
    const uint32_t *at = link->fan_out_at;
    tally active = no_tally(), sent = no_tally();
    for (; slots >= SNN_RUN; slots -= SNN_RUN, counts += SNN_RUN) {
        const int16_t *fan_out = link->fan_out + *at++;
        SNN_UNROLL
        for (size_t k = 0; k < SNN_RUN; k += TALLY_SLOTS)
            add_to_tally(&active, &sent, counts + k, fan_out + k);
    }
    uint32_t all_active = total(active), all_sent = total(sent);
    for (size_t k = 0; k < slots; k++) {
        const uint16_t is_active = counts[k] != 0;
        all_active += is_active;
        all_sent += (uint16_t)(is_active * link->fan_out[*at + k]);
    }
    *events += all_active;
    *updates += all_sent;
}

/* Sets the link's counters, and returns the batch's events. */
TARGET SNN_OUTLINE int64_t count_events(const struct snn_batch *batch,
                                        const struct snn_layer_link *link)
{
    const struct snn_layer *source = source_of(batch, link);
    int64_t all = 0;
    for (size_t k = 0; k < batch->samples; k++) {
        const size_t column = (batch->first + k) * batch->projections + link->projection;
        int64_t events = 0, updates = 0;
        for (size_t t = 0; t < link->steps; t++)
            count_frame(link, frame_of(source, t, k), source->slots, &events, &updates);
        batch->job->events[column] = events;
        batch->job->updates[column] = updates;
        all += events;
    }
    return all;
}

OP void pad_frame(const struct snn_padded *padded, const int16_t *from, size_t frame)
{
    const struct snn_padded p = *padded;
    for (size_t row = 0; row < p.rows; row++, from += p.row_slots) {
        const size_t to = frame * p.frame_pitch + p.corner + row * p.row_pitch;
#if HAS_BYTES
        if (p.as_bytes) {
            to_bytes((uint8_t *)p.frames + to, from, p.row_slots);
            continue;
        }
#endif
        memcpy((int16_t *)p.frames + to, from, p.row_slots * sizeof *from);
    }
}

TARGET SNN_OUTLINE void pad_source(const struct snn_batch *batch, const struct snn_layer_link *link)
{
    for (size_t t = 0; link->padded.frames && t < link->steps; t++)
        for (size_t k = 0; k < batch->samples; k++)
            pad_frame(&link->padded, frame_of(source_of(batch, link), t, k),
                      t * batch->network->batch + k);
}

TARGET SNN_OUTLINE void list_source(const struct snn_batch *batch,
                                    const struct snn_layer_link *link)
{
    const struct snn_layer *source = source_of(batch, link);
    const uint32_t blocks = source->slots / SNN_BLOCK;
    uint32_t *const entries = link->gather.entries, listed = 0;
    for (size_t t = 0; t < link->steps; t++) {
        for (size_t k = 0; k < batch->samples; k++) {
            const int16_t *counts = frame_of(source, t, k);
            uint32_t *starts = link->gather.starts + (t * batch->network->batch + k) * (blocks + 1);
            for (uint32_t slot = 0; slot < blocks * SNN_BLOCK; slot += SNN_BLOCK) {
                *starts++ = listed;
                listed += list_block(counts + slot, slot, entries + listed);
            }
            *starts = listed;
        }
    }
}

/* Counts a link's events, and readies its source for the method that they make cheaper. */
TARGET static void prepare_link(const struct snn_batch *batch, const struct snn_layer *layer,
                                struct snn_layer_link *link)
{
    const float events = (float)count_events(batch, link) / (float)link->steps;
    const size_t groups = (batch->samples * layer->cells + PRODUCT_CELLS - 1) / PRODUCT_CELLS;
    const float by_product = (float)(groups * PRODUCT_CELLS) * link->product_cycles;
    const float by_gather =
        (float)batch->samples * link->frame_cycles + events * link->event_cycles;
    link->gathers = link->gather.table && (!link->tiles || by_gather < by_product);
    if (link->gathers)
        list_source(batch, link);
    else
        pad_source(batch, link);
}

#endif
