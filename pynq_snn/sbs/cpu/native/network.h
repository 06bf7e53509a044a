/* A network laid out for one instruction set. Nothing here changes once it is built. */
#ifndef SBS_NETWORK_H
#define SBS_NETWORK_H

#include "routines.h"

struct sbs_stage {
    struct sbs_layer layer; /* without its weights */
    size_t populations, cells;
    size_t window;     /* cells x channels */
    size_t width;      /* neurons, padded to whole vectors */
    sbs_cell *weights; /* (window, width), or NULL */
    /* Population p's window holds the source populations corners[p] + spread[cell]. */
    size_t *corners, *spread;
    /* The same, as places in the spikes that the layer receives. See struct sbs_block. */
    size_t *origins, *offsets;
};

struct sbs_network {
    const struct sbs_routines *routines;
    size_t count;
    struct sbs_stage *stages;
};

/* Zeros for rows x columns items, aligned for any vector. NULL if that is too much. */
void *sbs_allocate(size_t rows, size_t columns, size_t item);
void sbs_release(void *memory);

#endif
