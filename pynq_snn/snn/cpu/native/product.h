/* SNN_BY_PRODUCT, for instruction sets that multiply and add quads of bytes. Part of body.h. */
#include <float.h>

#include "arrivals.h"
#include "tile.h"

OP size_t whole_blocks(size_t steps)
{
    return (steps + SNN_STEP_BLOCK - 1) / SNN_STEP_BLOCK * SNN_STEP_BLOCK;
}

TARGET static void copy_as_bytes(const struct snn_chunk *chunk, const struct snn_link *link)
{
    const struct snn_product p = link->product;
    const struct snn_node *source = &chunk->worker->nodes[link->source];
    const size_t steps = input_steps(chunk, link);
    memset(p.bytes, 0, whole_blocks(steps) * p.step_bytes);
    for (size_t t = 0; t < steps; t++) {
        for (size_t row = 0; row < p.rows; row++) {
            const int16_t *restrict from = arriving(link, source, t) + row * p.source_row_slots;
            uint8_t *restrict to = p.bytes + t * p.step_bytes + p.corner + row * p.row_bytes;
            for (size_t k = 0; k < p.row_slots; k++)
                to[k] = (uint8_t)from[k];
        }
    }
}

#ifdef QUAD_COST

OP float product_cost(const struct snn_node *target, const struct snn_link *link, size_t steps)
{
    const float quads = (float)link->product.quads * (float)(target->slots / SNN_STRIP);
    return link->product.weights ? (float)whole_blocks(steps) * quads * QUAD_COST : FLT_MAX;
}

/* Sums a block of steps, for PRODUCT_VECTORS vectors of a strip from slot `first` on. */
OP void multiply_block(const struct snn_product *p, const uint8_t *window, const int8_t *weights,
                       size_t first, size_t width, ints block[][PRODUCT_VECTORS])
{
    const size_t step_bytes = p->step_bytes, patch_bytes = p->patch_bytes;
    const uint32_t *offsets = p->offsets;
    window += first / width * patch_bytes;
    weights += 4 * (first % width);
    SNN_UNROLL
    for (size_t t = 0; t < SNN_STEP_BLOCK; t++)
        for (size_t k = 0; k < PRODUCT_VECTORS; k++)
            block[t][k] = no_ints();
    for (size_t left = p->quads; left; left--, weights += 4 * width) {
        const uint8_t *quad = window + *offsets++;
        SNN_UNROLL
        for (size_t t = 0; t < SNN_STEP_BLOCK; t++) {
            SNN_UNROLL
            for (size_t k = 0; k < PRODUCT_VECTORS; k++) {
                uint32_t counts;
                memcpy(&counts, quad + t * step_bytes + k * LANES / width * patch_bytes, 4);
                block[t][k] = add_quads(block[t][k], counts, weights + 4 * (k * LANES % width));
            }
        }
    }
}

OP void multiply_strip(const struct snn_product *product, const struct tile *tile, size_t slot,
                       const int32_t *from, size_t from_stride, size_t width)
{
    const struct snn_product p = *product;
    const uint32_t strip = (uint32_t)(tile->first + slot) / SNN_STRIP, used = p.used_slots[strip];
    const int8_t *weights = p.weights + (size_t)(strip % p.blocks) * p.quads * width * 4;
    const uint8_t *window = p.bytes + p.origins[strip];
    const size_t steps = tile->steps, stride = tile->stride;
    int32_t *sums = tile->sums + slot;
    for (size_t first = 0; first < used; first += PRODUCT_VECTORS * LANES) {
        for (size_t start = 0; start < steps; start += SNN_STEP_BLOCK) {
            ints block[SNN_STEP_BLOCK][PRODUCT_VECTORS];
            multiply_block(&p, window + start * p.step_bytes, weights, first, width, block);
            SNN_UNROLL
            for (size_t t = 0; t < SNN_STEP_BLOCK; t++) {
                SNN_UNROLL
                for (size_t k = 0; k < PRODUCT_VECTORS; k++)
                    if (start + t < steps)
                        store_sum(sums + (start + t) * stride + first + k * LANES,
                                  from + (start + t) * from_stride + first + k * LANES,
                                  block[t][k]);
            }
        }
    }
    /* Idle cells share the weights of real ones, and must stay silent. */
    for (size_t t = 0; used < SNN_STRIP && t < steps; t++)
        memset(sums + t * stride + used, 0, (SNN_STRIP - used) * sizeof *sums);
}

/* The tile's sums become the products plus the rows of `from`, which may be those sums. */
TARGET SNN_OUTLINE void multiply(const struct snn_product *p, const struct tile *tile,
                                 const int32_t *from, size_t from_stride)
{
    for (size_t slot = 0; slot < tile->width; slot += SNN_STRIP) {
        if (p->width == 16)
            multiply_strip(p, tile, slot, from + slot, from_stride, 16);
        else if (p->width == 32)
            multiply_strip(p, tile, slot, from + slot, from_stride, 32);
        else
            multiply_strip(p, tile, slot, from + slot, from_stride, SNN_STRIP);
    }
}

#else
#define product_cost(target, link, steps) FLT_MAX
#define multiply(product, tile, from, from_stride) ((void)(product))
#endif
