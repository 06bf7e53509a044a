/* Memory on cache lines, so that no vector straddles two and no two threads share one. */
#define _POSIX_C_SOURCE 200112L
#include <stdlib.h>
#ifdef _WIN32
#include <malloc.h>
#endif

#include "routines.h"

#define CACHE_LINE 64

void *snn_allocate(size_t bytes)
{
#ifdef _WIN32
    return _aligned_malloc(bytes, CACHE_LINE);
#else
    void *memory;
    return posix_memalign(&memory, CACHE_LINE, bytes) ? NULL : memory;
#endif
}

void snn_free(void *memory)
{
#ifdef _WIN32
    _aligned_free(memory);
#else
    free(memory);
#endif
}
