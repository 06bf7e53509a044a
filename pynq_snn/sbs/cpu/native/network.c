/* Checks a network's layers and lays them out for one instruction set. */
#include "network.h"

#include <stdlib.h>

#define ALIGNMENT 64
#define MAX_MAP (UINT64_C(1) << 27)

void *sbs_allocate(size_t rows, size_t columns, size_t item)
{
    if (columns && rows > (SIZE_MAX / 2 / item) / columns)
        return NULL;
    unsigned char *start = calloc(rows * columns * item + ALIGNMENT, 1);
    if (!start)
        return NULL;
    /* Windows has no aligned_alloc. The byte before the result says how far it was moved. */
    const size_t skipped = ALIGNMENT - (uintptr_t)start % ALIGNMENT;
    start[skipped - 1] = (unsigned char)skipped;
    return start + skipped;
}

void sbs_release(void *memory)
{
    unsigned char *aligned = memory;
    if (aligned)
        free(aligned - aligned[-1]);
}

static const struct sbs_routines *routines_for(int isa)
{
    if (isa == SNN_PORTABLE)
        return &sbs_portable;
#if SNN_X86
    if (isa == SNN_AVX512 && snn_isa_runs(SNN_AVX512))
        return &sbs_avx512;
    if (isa == SNN_AVX2 && snn_isa_runs(SNN_AVX2))
        return &sbs_avx2;
#elif SNN_ARM
    if (isa == SNN_NEON && snn_isa_runs(SNN_NEON))
        return &sbs_neon;
#endif
    return NULL;
}

static int axis_fits(uint32_t source, uint32_t kernel, uint32_t stride, uint32_t size)
{
    return kernel && stride && kernel <= source && size == (source - kernel) / stride + 1;
}

static int layer_fits(const struct sbs_layer *l, const struct sbs_layer *before, int last)
{
    const uint64_t sources = (uint64_t)l->source_rows * l->source_columns;
    if (!axis_fits(l->source_rows, l->kernel_rows, l->stride_rows, l->rows) ||
        !axis_fits(l->source_columns, l->kernel_columns, l->stride_columns, l->columns) ||
        sources > MAX_MAP || !l->channels || sources * l->channels > MAX_MAP ||
        l->kernel_rows * l->kernel_columns * l->channels > SBS_MAX_WINDOW || !l->neurons ||
        l->neurons > SBS_MAX_NEURONS || l->rule > SBS_MEAN)
        return 0;
    if (l->rule == SBS_WEIGHTS ? !l->weights : l->neurons != l->channels)
        return 0;
    if (last && (l->rows != 1 || l->columns != 1 || l->rule == SBS_MEAN))
        return 0;
    if (!before)
        return l->draws_own && l->rule != SBS_MEAN;
    if (before->rule == SBS_MEAN && l->rule != SBS_MEAN && !l->draws_own)
        return 0;
    return l->channels == before->neurons && l->source_rows == before->rows &&
           l->source_columns == before->columns;
}

static int copy_weights(struct sbs_stage *s, const uint16_t *weights, const struct sbs_routines *k)
{
    s->weights = sbs_allocate(s->window, s->width, sizeof(sbs_cell));
    if (!s->weights)
        return 0;
    for (size_t row = 0; row < s->window; row++)
        for (size_t i = 0; i < s->layer.neurons; i++, weights++) {
            if (*weights > SBS_MAX_WEIGHT)
                return 0;
            s->weights[row * s->width + i] = k->from_weight(*weights);
        }
    return 1;
}

static int place_windows(struct sbs_stage *s)
{
    const struct sbs_layer *l = &s->layer;
    s->corners = sbs_allocate(2, s->populations + s->cells, sizeof(size_t));
    if (!s->corners)
        return 0;
    s->origins = s->corners + s->populations;
    s->spread = s->origins + s->populations;
    s->offsets = s->spread + s->cells;
    for (size_t p = 0; p < s->populations; p++) {
        s->corners[p] = p / l->columns * l->stride_rows * l->source_columns +
                        p % l->columns * l->stride_columns;
        s->origins[p] = (l->draws_own ? p % SBS_BLOCK : s->corners[p]) * SBS_CHUNK;
    }
    for (size_t cell = 0; cell < s->cells; cell++) {
        s->spread[cell] = cell / l->kernel_columns * l->source_columns + cell % l->kernel_columns;
        s->offsets[cell] = s->spread[cell] * SBS_CHUNK;
    }
    return 1;
}

static int build_stage(struct sbs_stage *s, const struct sbs_layer *l, const struct sbs_routines *k)
{
    s->layer = *l;
    s->layer.weights = NULL;
    s->populations = (size_t)l->rows * l->columns;
    s->cells = (size_t)l->kernel_rows * l->kernel_columns;
    s->window = s->cells * l->channels;
    s->width = (l->neurons + k->lanes - 1) / k->lanes * k->lanes;
    return place_windows(s) && (l->rule != SBS_WEIGHTS || copy_weights(s, l->weights, k));
}

struct sbs_network *sbs_network_new(const struct sbs_layer *layers, uint32_t count, int isa)
{
    struct sbs_network *network = sbs_allocate(1, 1, sizeof *network);
    if (!network)
        return NULL;
    network->routines = routines_for(isa);
    network->stages = sbs_allocate(1, count, sizeof *network->stages);
    int sound = count && network->routines && network->stages;
    for (size_t n = 0; sound && n < count; n++) {
        network->count++;
        sound = layer_fits(&layers[n], n ? &layers[n - 1] : NULL, n + 1 == count) &&
                build_stage(&network->stages[n], &layers[n], network->routines);
    }
    if (sound)
        return network;
    sbs_network_free(network);
    return NULL;
}

void sbs_network_free(struct sbs_network *network)
{
    if (!network)
        return;
    for (size_t n = 0; n < network->count; n++) {
        sbs_release(network->stages[n].weights);
        sbs_release(network->stages[n].corners);
    }
    sbs_release(network->stages);
    sbs_release(network);
}
