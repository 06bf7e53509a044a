/* AVX2: Haswell, Zen and later. Its byte product saturates, so counts are multiplied as words. */
#include "routines.h"

#if SNN_X86
#include <immintrin.h>

#define ROUTINES snn_folded_avx2
#define TARGET SNN_TARGET_AVX2
#define OP TARGET SNN_INLINE
#define V(name) _mm256_##name
#define LANES 8
#define HAS_BYTES 0
#define PRODUCT_BLOCKS 1
#define PRODUCT_CELLS 4
#define GATHER_BLOCKS 4
#define TAP_CELLS 4
#define PRODUCT_CYCLES 0.55f
#define GATHER_CYCLES 0.9f
#define LIST_CYCLES 10.0f
#define WINDOW_CYCLES 80.0f

typedef __m256i vector;

OP vector load_vector(const void *from) { return _mm256_loadu_si256(from); }
OP void store_vector(void *to, vector x) { _mm256_storeu_si256(to, x); }
OP vector splat_long(int64_t x) { return _mm256_set1_epi64x(x); }

OP vector add_word_pairs(vector sums, vector a, vector b)
{
    return _mm256_add_epi32(sums, _mm256_madd_epi16(a, b));
}

/* Packing works within halves of a vector; this puts its result back in order. */
OP vector packs_in_order(vector packed) { return _mm256_permute4x64_epi64(packed, 0xD8); }

/* Unpacking works within halves of a vector, which `in_order` undoes. */
OP vector interleave(vector a, vector b, size_t part)
{
    return part ? _mm256_unpackhi_epi16(a, b) : _mm256_unpacklo_epi16(a, b);
}

#include "x86.h"

OP block in_order(block sums)
{
    const vector a = (vector)sums.part[0], b = (vector)sums.part[1];
    return (block){{(lanes)_mm256_permute2x128_si256(a, b, 0x20),
                    (lanes)_mm256_permute2x128_si256(a, b, 0x31)}};
}

OP bool any_negative(lanes x) { return _mm256_movemask_ps((__m256)x) != 0; }

OP uint32_t active_slots(const int16_t *counts)
{
    const vector words = load_vector(counts);
    const __m128i bytes =
        _mm_packs_epi16(_mm256_castsi256_si128(words), _mm256_extracti128_si256(words, 1));
    return ~(uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(bytes, _mm_setzero_si128()));
}

OP void list_lanes(const int16_t *counts, const uint16_t *chosen, uint32_t first, uint32_t *entries)
{
    const __m128i slots = _mm_add_epi32(_mm_set1_epi32((int)(first << 16)),
                                        _mm_setr_epi32(0, 1 << 16, 2 << 16, 3 << 16));
    const __m128i all = slots | _mm_cvtepu16_epi32(_mm_loadl_epi64((const void *)counts));
    const __m128i order = _mm_cvtepu16_epi32(_mm_loadl_epi64((const void *)chosen));
    _mm_storeu_si128((void *)entries, (__m128i)_mm_permutevar_ps((__m128)all, order));
}

#include "listing.h"

#include "body.h"
#endif
