/* AVX2 with FMA: 8 neurons at a time. rounding_x86.h explains why floats are exact here. */
#include "routines.h"

#if SNN_X86
#define ROUTINES sbs_avx2
#define TARGET SNN_TARGET_AVX2
#define LANES 8
#define OP TARGET static inline

#include "rounding_x86.h"

typedef __m256 vector, sums;
typedef __m256i counts;

OP vector load(const sbs_cell *cells) { return _mm256_load_ps(&cells->real); }
OP void store(sbs_cell *cells, vector h) { _mm256_store_ps(&cells->real, h); }

OP sums no_sums(void) { return _mm256_set1_ps(SUM_START); }
OP sums add_products(sums s, vector h, vector w) { return _mm256_fmadd_ps(h, w, s); }

/* Each of these halves the lanes of two vectors, by adding them in pairs. */
OP counts fold_words(sums x, sums y)
{
    const counts a = _mm256_castps_si256(x), b = _mm256_castps_si256(y);
    return _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
}

OP counts fold_four(const sums *s)
{
    const counts a = fold_words(s[0], s[1]), b = fold_words(s[2], s[3]);
    return _mm256_add_epi32(_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
}

OP counts fold_halves(counts a, counts b)
{
    return _mm256_add_epi32(_mm256_permute2x128_si256(a, b, 0x21), _mm256_blend_epi32(a, b, 0xF0));
}

OP void find_gains(const sums *s, uint32_t increment, sbs_cell *gains)
{
    counts total = fold_halves(fold_four(s), fold_four(s + 4));
    total = _mm256_sub_epi32(total, _mm256_set1_epi32((int32_t)(SUM_START_BITS * LANES)));
    vector gain =
        _mm256_div_ps(_mm256_set1_ps(negated_dividend(increment)), _mm256_cvtepi32_ps(total));
    gain = _mm256_ceil_ps(_mm256_max_ps(gain, _mm256_set1_ps(-(float)SBS_MAX_GAIN)));
    store(gains, _mm256_mul_ps(gain, _mm256_set1_ps(GAIN_SCALE)));
}

OP vector decay_factor(uint32_t decay) { return _mm256_set1_ps(FACTOR_START - as_factor(decay)); }

OP vector grow(vector h, vector w, sbs_cell gain, vector decay)
{
    const vector rest = _mm256_fmadd_ps(w, _mm256_set1_ps(gain.real), decay);
    return _mm256_ceil_ps(_mm256_mul_ps(h, _mm256_sub_ps(_mm256_set1_ps(FACTOR_START), rest)));
}

OP vector pool(vector h, uint32_t decay, int32_t lane, uint32_t increment)
{
    const counts lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    const vector chosen = _mm256_castsi256_ps(_mm256_cmpeq_epi32(lanes, _mm256_set1_epi32(lane)));
    h = _mm256_ceil_ps(_mm256_mul_ps(h, _mm256_set1_ps(as_factor(decay))));
    return _mm256_add_ps(h, _mm256_and_ps(chosen, _mm256_set1_ps(state_cell(increment).real)));
}

OP counts no_counts(void) { return _mm256_setzero_si256(); }

OP counts running_totals(vector h, counts before)
{
    counts x = _mm256_srli_epi32(_mm256_cvttps_epi32(h), SBS_DRAW_SHIFT);
    x = _mm256_add_epi32(x, _mm256_slli_si256(x, 4));
    x = _mm256_add_epi32(x, _mm256_slli_si256(x, 8));
    const counts tops = _mm256_shuffle_epi32(x, 0xFF);
    x = _mm256_add_epi32(x, _mm256_permute2x128_si256(tops, tops, 0x08));
    return _mm256_add_epi32(x, before);
}

OP counts last_total(counts x) { return _mm256_permutevar8x32_epi32(x, _mm256_set1_epi32(7)); }
OP uint32_t last_of(counts x) { return (uint32_t)_mm_cvtsi128_si32(_mm256_castsi256_si128(x)); }

OP uint32_t count_at_most(const counts *totals, size_t vectors, uint32_t target)
{
    const counts limit = _mm256_set1_epi32((int32_t)target);
    int above = 0;
    for (size_t v = 0; v < vectors; v++) {
        const vector lanes = _mm256_castsi256_ps(_mm256_cmpgt_epi32(totals[v], limit));
        above += __builtin_popcount((unsigned)_mm256_movemask_ps(lanes));
    }
    return (uint32_t)(vectors * LANES) - (uint32_t)above;
}

#include "body.h"
#endif
