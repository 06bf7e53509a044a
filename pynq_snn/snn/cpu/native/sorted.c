/* PSP as the papers run it: each cluster's sorted list, up to its termination point. */
#include "draws.h"

/* Where each kernel tap takes an event of this neuron. */
static void place_taps(const struct snn_psp *psp, uint32_t neuron)
{
    const uint32_t cell = neuron % (psp->height * psp->width);
    const int32_t *rows = psp->row_offsets + (size_t)(cell / psp->width) * psp->kernel_height;
    const int32_t *columns = psp->column_offsets + (size_t)(cell % psp->width) * psp->kernel_width;
    int32_t *offset = psp->tap_offsets;
    for (uint32_t y = 0; y < psp->kernel_height; y++)
        for (uint32_t x = 0; x < psp->kernel_width; x++)
            *offset++ = rows[y] < 0 || columns[x] < 0 ? -1 : rows[y] + columns[x];
}

static uint32_t send_list(const struct snn_psp *psp, size_t first, uint32_t length, int32_t count,
                          int32_t *restrict sums)
{
    const int16_t *applied = psp->applied + first;
    const uint32_t *channels = psp->channels + first;
    if (!psp->taps) {
        for (uint32_t k = 0; k < length; k++)
            sums[channels[k]] = snn_add(sums[channels[k]], count * applied[k]);
        return length;
    }
    uint32_t sent = 0;
    for (uint32_t k = 0; k < length; k++) {
        const int32_t offset = psp->tap_offsets[psp->taps[first + k]];
        if (offset >= 0) {
            int32_t *sum = sums + offset + channels[k];
            *sum = snn_add(*sum, count * applied[k]);
            sent++;
        }
    }
    return sent;
}

static uint32_t send_event(const struct snn_psp *psp, uint32_t source, int32_t count, int32_t *sums)
{
    const size_t row = psp->row_of[source];
    const uint32_t u = snn_take_draw(psp, source);
    if (psp->taps)
        place_taps(psp, psp->neuron_of[source]);
    size_t first = row * psp->columns;
    uint32_t sent = 0;
    for (uint32_t cluster = 0; cluster < psp->clusters; cluster++) {
        const size_t list = row * psp->clusters + cluster;
        const uint32_t bin = snn_bin(u, cluster, psp->bins, psp->independent);
        const uint32_t length = (uint32_t)psp->histogram[list * psp->bins + bin];
        sent += send_list(psp, first, length, count, sums);
        first += (size_t)psp->lengths[list];
    }
    return sent;
}

void snn_walk_lists(const struct snn_link *link, size_t steps, size_t source_strips, int32_t *sums,
                    size_t slots)
{
    const struct snn_events *events = &link->events;
    for (size_t t = 0; t < steps; t++, sums += slots) {
        const uint32_t *ranks = events->ranks + t * (source_strips + 1);
        for (uint32_t e = ranks[0]; e < ranks[source_strips]; e++)
            link->drawn_updates[t] +=
                send_event(&link->psp, events->sources[e], (int16_t)events->amounts[e], sums);
    }
}
