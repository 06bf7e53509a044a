/* AVX2: Haswell, Zen and later. */
#include "routines.h"

#if SNN_X86
#include <immintrin.h>

#define ROUTINES snn_avx2
#define TARGET SNN_TARGET_AVX2
#define OP TARGET SNN_INLINE
#define V(name) _mm256_##name
#define VECTOR_BYTES 32
#define MOST_VECTORS 4
#define LANES 8
#define GROUP 4
#define PRODUCT_VECTORS 2
#define ROW_CYCLES 2.5f
#define QUAD_COST 3.3f

typedef __m256i vector;

OP vector load(const void *from) { return _mm256_loadu_si256(from); }
OP void store(void *to, vector x) { _mm256_storeu_si256(to, x); }
OP __m128i load_half(const void *from) { return _mm_loadu_si128(from); }
OP __m128i lower_half(vector x) { return _mm256_castsi256_si128(x); }
OP __m128i upper_half(vector x) { return _mm256_extracti128_si256(x, 1); }
OP vector repeat_words(const void *sixteen) { return load(sixteen); }
OP vector even_and_odd(vector even, vector odd) { return _mm256_blend_epi32(even, odd, 0xAA); }
OP uint64_t negative_bytes(vector x) { return (uint32_t)_mm256_movemask_epi8(x); }
OP uint32_t count_bits(uint64_t mask) { return (uint32_t)_mm_popcnt_u64(mask); }
OP bool any_negative(vector x) { return _mm256_movemask_ps(_mm256_castsi256_ps(x)) != 0; }
OP bool all_negative(vector x) { return _mm256_movemask_ps(_mm256_castsi256_ps(x)) == 0xFF; }

OP vector add_word_pairs(vector sums, vector a, vector b)
{
    return _mm256_add_epi32(sums, _mm256_madd_epi16(a, b));
}

/* The shuffle gives 0 for a negative index, and else the count or its negative by the low bit. */
OP vector counts_sent(vector codes, vector least, uint32_t amount, uint64_t *sent)
{
    const vector excess = _mm256_sub_epi8(codes, least);
    *sent += count_bits(~(uint32_t)negative_bytes(excess));
    return _mm256_shuffle_epi8(_mm256_set1_epi32((int)amount), excess);
}

/* The code's low bit moves to the sign, where the code itself keeps the word from being 0. */
OP vector wide_counts_sent(vector codes, vector least, uint32_t amount, uint64_t *sent)
{
    const vector dropped = _mm256_cmpgt_epi16(least, codes);
    const vector signs = _mm256_andnot_si256(dropped, codes | _mm256_slli_epi16(codes, 15));
    *sent += count_bits(~negative_bytes(dropped) & 0x55555555);
    return _mm256_sign_epi16(_mm256_set1_epi16((int16_t)amount), signs);
}

#include "x86.h"

OP ints add_quads(ints sums, uint32_t counts, const int8_t *weights)
{
    const vector pairs = _mm256_maddubs_epi16(splat(counts), load(weights));
    return (ints)add_word_pairs((vector)sums, pairs, _mm256_set1_epi16(1));
}

OP void fire(lanes *v, lanes *fired, lanes threshold)
{
    const vector fires = _mm256_cmpgt_epi32(*v, subtract(threshold, splat(1)));
    *v = subtract(*v, threshold & fires);
    *fired = subtract(*fired, fires);
}

/* Packing works within halves of a vector; this puts its result back in order. */
OP vector in_order(vector packed) { return _mm256_permute4x64_epi64(packed, 0xD8); }

OP void store_counts(int16_t *counts, const lanes *fired)
{
    store(counts, in_order(_mm256_packs_epi32(fired[0], fired[1])));
    store(counts + 16, in_order(_mm256_packs_epi32(fired[2], fired[3])));
}

OP uint64_t silent_slots(const int16_t *counts)
{
    const vector bytes = in_order(_mm256_packs_epi16(load(counts), load(counts + 16)));
    return negative_bytes(_mm256_cmpeq_epi8(bytes, zeros()));
}

OP uint64_t active_slots(const int16_t *counts)
{
    return ~(silent_slots(counts) | silent_slots(counts + 32) << 32);
}

#include "listing.h"

#include "body.h"
#endif
