/* AVX-512 with VNNI and VBMI2: Ice Lake, Zen 4 and later. */
#include "routines.h"

#if SNN_X86
#include <immintrin.h>

#define ROUTINES snn_folded_avx512
#define TARGET SNN_TARGET_AVX512
#define OP TARGET SNN_INLINE
#define V(name) _mm512_##name
#define LANES 16
#define HAS_BYTES 1
#define PRODUCT_BLOCKS 2
#define PRODUCT_CELLS 8
#define GATHER_BLOCKS 4
#define TAP_CELLS 4
#define PRODUCT_CYCLES 0.27f
#define GATHER_CYCLES 1.2f
#define LIST_CYCLES 3.0f
#define WINDOW_CYCLES 160.0f

typedef __m512i vector;

OP vector load_vector(const void *from) { return _mm512_loadu_si512(from); }
OP void store_vector(void *to, vector x) { _mm512_storeu_si512(to, x); }
OP vector splat_long(int64_t x) { return _mm512_set1_epi64(x); }
OP vector add_word_pairs(vector sums, vector a, vector b) { return V(dpwssd_epi32)(sums, a, b); }

OP vector lane_numbers(void)
{
    return _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

/* Packing works within 16 bytes; this puts its result back in order. */
OP vector packs_in_order(vector packed)
{
    return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed);
}

OP vector interleave(__m256i a, __m256i b, size_t part)
{
    (void)part;
    const vector order = lane_numbers() | _mm512_slli_epi32(lane_numbers(), 16);
    return _mm512_permutex2var_epi16(_mm512_castsi256_si512(a), order | V(set1_epi32)(32 << 16),
                                     _mm512_castsi256_si512(b));
}

#include "x86.h"

OP block in_order(block sums) { return sums; }
OP bool any_negative(lanes x) { return _mm512_movepi32_mask((vector)x) != 0; }

OP uint32_t list_block(const int16_t *counts, uint32_t first, uint32_t *entries)
{
    const vector wide = _mm512_cvtepu16_epi32(load_words(counts));
    const __mmask16 active = _mm512_test_epi32_mask(wide, wide);
    const vector slots = _mm512_slli_epi32(lane_numbers() | (vector)splat((int32_t)first), 16);
    store_vector(entries, _mm512_maskz_compress_epi32(active, slots | wide));
    return (uint32_t)_mm_popcnt_u32(active);
}

OP void to_bytes(uint8_t *to, const int16_t *from, size_t count)
{
    for (; count >= 32; count -= 32, from += 32, to += 32)
        _mm256_storeu_si256((void *)to, _mm512_cvtepi16_epi8(load_vector(from)));
    const __mmask32 rest = (1u << count) - 1;
    if (rest)
        _mm256_mask_storeu_epi8(to, rest, _mm512_cvtepi16_epi8(V(maskz_loadu_epi16)(rest, from)));
}

OP void add_quads(block *sums, vector counts, vector weights)
{
    sums->part[0] = (lanes)_mm512_dpbusd_epi32((vector)sums->part[0], counts, weights);
}

OP void add_quad(block *sums, const char *counts, const char *weights)
{
    add_quads(sums, splat_bytes(counts), load_vector(weights));
}

/* Two blocks at once, in the order that `wide_in_order` undoes. */
OP void add_wide_taps(block *sums, const int16_t *window, const uint32_t *offsets,
                      const int16_t *weights, size_t depth)
{
    const vector a = load_once(window + offsets[0]), b = load_once(window + offsets[1]);
    const vector a_weights = load_vector(weights), b_weights = load_vector(weights + depth);
    add_pairs(sums, 0, V(unpacklo_epi16)(a, b), V(unpacklo_epi16)(a_weights, b_weights));
    add_pairs(sums + 1, 0, V(unpackhi_epi16)(a, b), V(unpackhi_epi16)(a_weights, b_weights));
}

OP void wide_in_order(block *sums)
{
    const vector a = (vector)sums[0].part[0], b = (vector)sums[1].part[0];
    const vector first = _mm512_setr_epi64(0, 1, 8, 9, 2, 3, 10, 11);
    sums[0].part[0] = (lanes)_mm512_permutex2var_epi64(a, first, b);
    sums[1].part[0] = (lanes)_mm512_permutex2var_epi64(a, first + 4, b);
}

/* Four events, for four blocks. Unpacking stays within 16 bytes, so a row holds target
 * 16 j + 4 i + k at byte 16 i + 4 j + k. */
OP void add_quad_rows(block *sums, const char *const *rows, size_t at, const uint32_t *entries)
{
    const vector four = _mm512_broadcast_i32x4(_mm_loadu_si128((const void *)entries));
    const vector counts = _mm512_shuffle_epi8(four, (vector)splat(0x0C080400));
    const vector a = load_once(rows[0] + at), b = load_once(rows[1] + at);
    const vector c = load_once(rows[2] + at), d = load_once(rows[3] + at);
    const vector ab_low = _mm512_unpacklo_epi8(a, b), ab_high = _mm512_unpackhi_epi8(a, b);
    const vector cd_low = _mm512_unpacklo_epi8(c, d), cd_high = _mm512_unpackhi_epi8(c, d);
    add_quads(sums, counts, _mm512_unpacklo_epi16(ab_low, cd_low));
    add_quads(sums + 1, counts, _mm512_unpackhi_epi16(ab_low, cd_low));
    add_quads(sums + 2, counts, _mm512_unpacklo_epi16(ab_high, cd_high));
    add_quads(sums + 3, counts, _mm512_unpackhi_epi16(ab_high, cd_high));
}

#include "body.h"
#endif
