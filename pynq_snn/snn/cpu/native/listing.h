/* Lists a strip's events one bit at a time, for instruction sets that cannot compress. */

OP uint32_t lowest_bit(uint64_t mask)
{
#ifdef __GNUC__
    return (uint32_t)__builtin_ctzll(mask);
#else
    return count_bits(~mask & (mask - 1));
#endif
}

OP uint64_t list_strip(const int16_t *counts, uint32_t first, uint32_t *sources, uint32_t *amounts)
{
    const uint64_t mask = active_slots(counts);
    for (uint64_t left = mask; left; left &= left - 1) {
        const uint32_t slot = lowest_bit(left);
        *sources++ = first + slot;
        *amounts++ = (uint16_t)counts[slot] * UINT32_C(0x10001);
    }
    return mask;
}
