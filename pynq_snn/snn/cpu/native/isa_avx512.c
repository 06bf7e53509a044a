/* AVX-512 with VNNI and VBMI2: Ice Lake, Zen 4 and later. */
#include "routines.h"

#if SNN_X86
#include <immintrin.h>

#define ROUTINES snn_avx512
#define TARGET SNN_TARGET_AVX512
#define OP TARGET SNN_INLINE
#define V(name) _mm512_##name
#define VECTOR_BYTES 64
#define MOST_VECTORS 8
#define LANES 16
#define GROUP 4
#define PRODUCT_VECTORS 4
#define ROW_CYCLES 1.5f
#define QUAD_COST 1.2f

typedef __m512i vector;

OP vector load(const void *from) { return _mm512_loadu_si512(from); }
OP void store(void *to, vector x) { _mm512_storeu_si512(to, x); }
OP __m256i load_half(const void *from) { return _mm256_loadu_si256(from); }
OP __m256i lower_half(vector x) { return _mm512_castsi512_si256(x); }
OP __m256i upper_half(vector x) { return _mm512_extracti64x4_epi64(x, 1); }
OP vector repeat_words(const void *sixteen) { return _mm512_broadcast_i64x4(load_half(sixteen)); }
OP vector add_word_pairs(vector sums, vector a, vector b) { return V(dpwssd_epi32)(sums, a, b); }
OP vector even_and_odd(vector even, vector odd) { return _mm512_mask_mov_epi32(even, 0xAAAA, odd); }
OP uint32_t count_bits(uint64_t mask) { return (uint32_t)_mm_popcnt_u64(mask); }
OP bool any_negative(vector x) { return _mm512_movepi32_mask(x) != 0; }
OP bool all_negative(vector x) { return _mm512_movepi32_mask(x) == 0xFFFF; }

/* The low bit of a code picks the count or its negative from the amount. */
OP vector counts_sent(vector codes, vector least, uint32_t amount, uint64_t *sent)
{
    const __mmask64 chosen = _mm512_cmpge_epu8_mask(codes, least);
    *sent += (uint64_t)_mm_popcnt_u64(chosen);
    return _mm512_maskz_permutexvar_epi8(chosen, codes, _mm512_set1_epi32((int)amount));
}

OP vector wide_counts_sent(vector codes, vector least, uint32_t amount, uint64_t *sent)
{
    const __mmask32 chosen = _mm512_cmpge_epu16_mask(codes, least);
    *sent += (uint64_t)_mm_popcnt_u32(chosen);
    return _mm512_maskz_permutexvar_epi16(chosen, codes, _mm512_set1_epi32((int)amount));
}

#include "x86.h"

OP ints add_quads(ints sums, uint32_t counts, const int8_t *weights)
{
    return (ints)_mm512_dpbusd_epi32((vector)sums, splat(counts), load(weights));
}

OP void fire(lanes *v, lanes *fired, lanes threshold)
{
    const __mmask16 fires = _mm512_cmpge_epi32_mask(*v, threshold);
    *v = _mm512_mask_sub_epi32(*v, fires, *v, threshold);
    *fired = _mm512_mask_add_epi32(*fired, fires, *fired, splat(1));
}

/* The bytes 0 to 63. */
OP vector lane_numbers(void)
{
    const int64_t a = 0x0706050403020100, step = 0x0808080808080808;
    return _mm512_setr_epi64(a, a + step, a + 2 * step, a + 3 * step, a + 4 * step, a + 5 * step,
                             a + 6 * step, a + 7 * step);
}

/* Two events' counts interleave, so that one multiplication serves both. The sums are then in the
 * order of the row's bytes: the first eight of every sixteen in `front`, and the rest in `back`. */
#define PAIRS_DRAWN
OP void add_drawn_pair(shorts *front, shorts *back, tally *sent, const int8_t *one,
                       const int8_t *other, const uint32_t *amounts, const struct snn_draw *draws)
{
    const vector a =
        counts_sent(in_register(load(one)), repeat_words(draws[0].least), amounts[0], sent);
    const vector b =
        counts_sent(in_register(load(other)), repeat_words(draws[1].least), amounts[1], sent);
    const vector wmax = repeat_words(draws[0].wmax) | V(slli_epi16)(repeat_words(draws[1].wmax), 8);
    *front += (shorts)V(maddubs_epi16)(V(unpacklo_epi16)(wmax, wmax), V(unpacklo_epi8)(a, b));
    *back += (shorts)V(maddubs_epi16)(V(unpackhi_epi16)(wmax, wmax), V(unpackhi_epi8)(a, b));
}

OP void add_paired_sums(shorts *low, shorts *high, shorts front, shorts back)
{
    const vector a = (vector)front, b = (vector)back, even = splat(0xFFFF);
    *low += (shorts)V(packus_epi32)(a & even, b & even);
    *high += (shorts)V(packus_epi32)(V(srli_epi32)(a, 16), V(srli_epi32)(b, 16));
}

OP void store_counts(int16_t *counts, const lanes *fired)
{
    const vector even_words =
        _mm512_slli_epi16(_mm512_cvtepu8_epi16(lower_half(lane_numbers())), 1);
    store(counts, _mm512_permutex2var_epi16(fired[0], even_words, fired[1]));
    store(counts + 32, _mm512_permutex2var_epi16(fired[2], even_words, fired[3]));
}

/* Writes 16 entries at a time, and so up to 16 past the strip's last. */
OP uint64_t list_strip(const int16_t *counts, uint32_t first, uint32_t *sources, uint32_t *amounts)
{
    const vector low = load(counts), high = load(counts + 32);
    const __mmask64 mask =
        _mm512_kunpackd(_mm512_test_epi16_mask(high, high), _mm512_test_epi16_mask(low, low));
    vector active = _mm512_maskz_compress_epi8(mask, lane_numbers());
    uint32_t listed = 0;
    do {
        const vector next = _mm512_cvtepu8_epi32(_mm512_castsi512_si128(active));
        store(sources + listed, next | splat(first));
        store(amounts + listed,
              _mm512_permutex2var_epi16(low, next | _mm512_slli_epi32(next, 16), high));
        active = _mm512_alignr_epi32(active, active, 4);
        listed += 16;
    } while (listed < count_bits(mask));
    return mask;
}

#include "body.h"
#endif
