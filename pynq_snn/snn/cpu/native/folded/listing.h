/* Lists a block's events one slot at a time. A branch would be mispredicted too often. */

OP uint32_t list_block(const int16_t *counts, uint32_t first, uint32_t *entries)
{
    uint32_t listed = 0;
    SNN_UNROLL
    for (uint32_t k = 0; k < SNN_BLOCK; k++) {
        const uint32_t count = (uint16_t)counts[k];
        entries[listed] = first + (k << 16) + count;
        listed += count != 0;
    }
    return listed;
}
