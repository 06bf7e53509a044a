/* The piece in which a layer is worked on. */
#ifndef SNN_BAND_H
#define SNN_BAND_H

#include "routines.h"

/* Cells [first, first + cells) of a batch, in one step. */
struct band {
    const struct snn_batch *batch;
    const struct snn_layer *layer;
    size_t first, cells, step;
    /* Each (cells, depth): the sums so far, or NULL for none, and where the next ones go. */
    const int32_t *from;
    int32_t *to;
};

static inline const struct snn_layer *source_of(const struct snn_batch *batch,
                                                const struct snn_layer_link *link)
{
    return &batch->network->layers[link->source];
}

static inline const int16_t *frame_of(const struct snn_layer *layer, size_t step, size_t sample)
{
    return layer->counts + step * layer->step_slots + sample * layer->slots;
}

/* The frames of a step, in which a link's origins lie. */
static inline const char *window_frames(const struct snn_batch *batch,
                                        const struct snn_layer_link *link, size_t step)
{
    const struct snn_padded *padded = &link->padded;
    if (!padded->frames)
        return (const char *)frame_of(source_of(batch, link), step, 0);
    const size_t elements = step * batch->network->batch * padded->frame_pitch;
    return (const char *)padded->frames + elements * (padded->as_bytes ? 1 : 2);
}

#endif
