/* The pieces in which a node is worked on. */
#ifndef SNN_TILE_H
#define SNN_TILE_H

#include "routines.h"

/* Slots that gather their input together. */
struct tile {
    size_t number, first, width;
    size_t next_width; /* 0 for the last tile */
    size_t first_step, steps;
    int32_t *sums; /* a row for each step */
    size_t stride;
};

/* SNN_STRIP neurons, whose sums are complete. */
struct strip {
    const struct snn_node *node;
    size_t first;
    size_t phase; /* where their parameters start */
    const int32_t *sums;
    size_t stride; /* 0 if the sums are the same in every step */
};

static inline struct tile tile_of(const struct snn_node *node, size_t number, size_t steps)
{
    const uint32_t *starts = node->tile_starts + number;
    const size_t next_width = number + 1 < node->tiles ? starts[2] - starts[1] : 0;
    return (struct tile){number, starts[0], starts[1] - starts[0], next_width, 0, steps, NULL, 0};
}

#endif
