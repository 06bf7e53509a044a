// Fetches the part of a record that lies in DDR, and of a sorted list only as much as is sent.
#pragma once

#include "memory.h"
#include "tokens.h"

namespace snn {

// The lanes [first, stop) take turns with the words, from word `index` of their lists on.
inline void fetch_tail(const uint64_t* from, uint16_t words, uint8_t first, uint8_t stop,
                       uint8_t index, const Lookup& table, const Access& access,
                       const Cursor cursors[kLanes], Queue queues[kLanes]) {
  SNN_INLINE();
  uint8_t lane = first;
  SNN_BURST(from, words);
fetch_tail_words:
  for (uint16_t taken = 0; taken < words; ++taken) {
    SNN_PIPELINE(4);
    Token token = common_token(table, access, index);
    if (fill_token(token, cursors[lane], index, from[taken])) {
      write_to<kLanes>(queues, lane, token);
      SNN_OFF_CHIP(synapses_in(token));
    }
    const bool last = lane == uint8_t(stop - 1);
    index = uint8_t(index + last);
    lane = last ? first : uint8_t(lane + 1);
  }
  SNN_FENCE();
}

// Returns false if a tail lies outside the buffer.
inline bool fetch_tails(const uint64_t* ddr, uint32_t size, uint32_t address, const Lookup& table,
                        uint8_t lanes, const Access& access, const Cursor cursors[kLanes],
                        Queue queues[kLanes]) {
  SNN_INLINE();
  const uint8_t on_chip = (table.head - table.histogram) & 63, tail = uint8_t(table.tail);
  uint8_t lengths[kLanes];
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = lengths type = complete)
  uint32_t pending = 0;
  SNN_CYCLES(1);
  for (uint32_t lane = 0; lane < kLanes; ++lane) {
    SNN_UNROLL();
    lengths[lane] = uint8_t((cursors[lane].entries + kWidth - 1) / kWidth);
    const bool needs = table.form != kFormSorted || lengths[lane] > on_chip;
    pending |= uint32_t(lane < lanes && tail > 0 && needs) << lane;
  }

  while (pending & low_bits(kLanes)) {
    SNN_CYCLES(4);
    const uint8_t within_group = uint8_t(low_bits(smaller(table.together, 5u)));
    const uint8_t first = uint8_t(lowest_set<kLanes>(pending) & ~within_group);
    const uint8_t stop = smaller(uint8_t(first + within_group + 1), lanes);
    uint8_t longest = 0;
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      const bool member = (lane & ~within_group) == first && (pending >> lane & 1);
      if (member && lengths[lane] > longest) longest = lengths[lane];
      pending ^= uint32_t(member) << lane;
    }
    const uint8_t each =
        table.form == kFormSorted ? smaller(uint8_t(longest - on_chip), tail) : tail;
    const uint16_t words = uint16_t(each * uint8_t(stop - first));
    const uint32_t from = address + first * tail;
    if (!within(size, from, words)) return false;
    fetch_tail(ddr + from, words, first, stop, on_chip, table, access, cursors, queues);
  }
  return true;
}

}  // namespace snn
