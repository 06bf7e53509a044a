// Finds a sorted list's termination point in its cumulative histogram.
//
// The histogram is in unary: from the highest level down, a one for each entry of a level and then
// a zero. So bin b of K sends as many entries as there are ones before zero number K - b. That
// takes K - 1 + n bits for n entries, where a table of counts would take 8 K.
#pragma once

#include "bits.h"
#include "draws.h"

namespace snn {

struct Scan {
  // The ones that come before the given number of zeros, from bit 0 up, and all the word's zeros.
  uint8_t ones_before, zeros;
};

inline Scan scan(uint64_t word, uint8_t zeros) {
  SNN_INLINE();
  // First the byte in which the zeros run out.
  uint8_t total = 0, ones = 0, passed = 0, bits = 0;
  for (uint32_t index = 0; index < 8; ++index) {
    SNN_UNROLL();
    const uint8_t byte = uint8_t(word >> 8 * index), so_far = (8 * index - total) & 63;
    if (so_far < zeros) {
      ones = total & 63;
      passed = so_far;
      bits = byte;
    }
    total = (total + count_ones(byte)) & 127;
  }
  // Then the place in that byte.
  uint8_t wanted = smaller<uint8_t>(uint8_t(zeros - passed), 9), more = 0;
  for (uint32_t halving = 0; halving < 3; ++halving) {
    SNN_UNROLL();
    const uint32_t width = 4 >> halving;
    const uint8_t found = count_ones(uint8_t(bits & low_bits(width)));
    if (width - found < wanted) {
      wanted = (wanted + found - width) & 15;
      more = (more + found) & 7;
      bits = uint8_t(bits >> width);
    }
  }
  return {uint8_t(ones + more + (bits & 1)), uint8_t(64 - total)};
}

// What one lane sends of one list.
struct Cursor {
  uint16_t wmax;
  uint8_t entries;
};

inline uint32_t cluster_draw(uint32_t draw, uint8_t cluster) {
  SNN_INLINE();
  return draw + cluster * kClusterStep;
}

constexpr uint32_t kSamplers = (kLanes + kLanesPerSampler - 1) / kLanesPerSampler;
// The lanes, padded to whole samplers.
constexpr uint32_t kSampled = kSamplers * kLanesPerSampler;

// Each lane's progress through its list: its Cursor so far, and the zeros still to pass.
struct Sampling {
  uint16_t wmax[kSampled];
  uint8_t entries[kSampled];
  uint16_t zeros[kSampled];
};

// The sampler of the lanes from `base` on reads one word of a histogram for the first of them,
// which then goes to the back. The list's first word has its header, which counts as zeros.
inline void read_histogram(Sampling& state, uint32_t base, uint64_t word, bool first, uint32_t bins,
                           uint32_t draw) {
  SNN_INLINE();
  const uint16_t zeros = first ? (bins + kHistogramAt - pick(draw, bins)) & 511 : state.zeros[base];
  const uint16_t wmax = first ? uint16_t(word & 0x7FFF) : state.wmax[base];
  const uint8_t earlier = first ? uint8_t(0) : state.entries[base];
  const uint64_t header = first ? 0 : word & low_bits(kHistogramAt);
  const Scan found =
      scan((word & ~low_bits(kHistogramAt)) | header, zeros >> 7 ? 127 : zeros & 127);
  for (uint32_t next = 1; next < kLanesPerSampler; ++next) {
    SNN_UNROLL();
    state.wmax[base + next - 1] = state.wmax[base + next];
    state.entries[base + next - 1] = state.entries[base + next];
    state.zeros[base + next - 1] = state.zeros[base + next];
  }
  const uint32_t back = base + kLanesPerSampler - 1;
  state.wmax[back] = wmax;
  // The mask keeps the running sum out of the scan's adders: its recurrence is one adder.
  state.entries[back] = uint8_t(earlier + (found.ones_before & 127));
  state.zeros[back] = zeros > found.zeros ? (zeros - found.zeros) & 511 : 0;
}

// Each sampler draws for the lane whose turn it is. After the last turn, every lane's state is back
// in its place.
inline void sample(const Lookup& table, uint32_t draw, bool first, uint8_t turn,
                   const uint64_t words[kSampled], Sampling& state) {
  SNN_INLINE();
  for (uint32_t base = 0; base < kLanes; base += kLanesPerSampler) {
    SNN_UNROLL();
    uint64_t word = words[base];
    for (uint32_t next = 1; next < kLanesPerSampler; ++next) {
      SNN_UNROLL();
      if (turn == next) word = words[base + next];
    }
    const uint32_t own = cluster_draw(draw, uint8_t(word >> kClusterAt));
    read_histogram(state, base, word, first, table.bins, table.independent ? mix(own) : own);
  }
}

}  // namespace snn
