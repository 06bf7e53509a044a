// Small pieces of arithmetic, and records as the words that carry them.
#pragma once

#include "config.h"
#include "streams.h"

namespace snn {

template <typename T>
inline T smaller(T a, T b) {
  SNN_INLINE();
  return a < b ? a : b;
}

template <typename T>
inline T larger(T a, T b) {
  SNN_INLINE();
  return a < b ? b : a;
}

constexpr uint64_t low_bits(uint32_t count) { return (uint64_t(1) << count) - 1; }

constexpr uint32_t kLabelMask = low_bits(kLabelBits), kTallyMask = low_bits(kTallyBits);

inline uint8_t count_ones(uint8_t byte) {
  SNN_INLINE();
  const uint8_t pairs = uint8_t((byte & 0x55) + (byte >> 1 & 0x55));
  const uint8_t halves = uint8_t((pairs & 0x33) + (pairs >> 2 & 0x33));
  return uint8_t((halves & 7) + (halves >> 4 & 7));
}

// The place of the lowest set bit among the first kBits, or 0.
template <uint32_t kBits>
inline uint8_t lowest_set(uint32_t bits) {
  SNN_INLINE();
  uint8_t place = 0;
  for (uint32_t bit = kBits; bit > 0; --bit) {
    SNN_UNROLL();
    if (bits >> (bit - 1) & 1) place = uint8_t(bit - 1);
  }
  return place;
}

template <typename T>
inline T without_lowest(T bits) {
  SNN_INLINE();
  return T(bits & (bits - 1));
}

struct Division {
  uint32_t quotient, remainder;
};

// Exact for a 24-bit dividend: with reciprocal = (2^32 - 1) / divisor the guess is at most 1 short.
inline Division divide(uint32_t dividend, uint32_t divisor, uint32_t reciprocal) {
  SNN_INLINE();
  const uint32_t x = dividend & kLabelMask;
  const uint32_t guess = uint32_t(uint64_t(x) * reciprocal >> 32);
  const uint32_t rest = (x - guess * divisor) & kLabelMask;
  const bool short_by_one = rest >= divisor;
  return {guess + short_by_one, short_by_one ? rest - divisor : rest};
}

// Records stay packed in RAMs and queues, where every bit costs logic. Unpacking is only wiring.
template <typename Fields, int kWords>
struct Packed {
  static constexpr int kSize = kWords;
  uint64_t words[kWords];

  Fields fields() const {
    SNN_INLINE();
    Fields result;
    unpack(words, result);
    return result;
  }

  void copy(const uint64_t* from, int first) {
    SNN_INLINE();
    for (int index = 0; index < kWords; ++index) {
      SNN_UNROLL();
      words[index] = from[first + index];
    }
  }

  // After kWords of these, the record is whole.
  void shift_in(uint64_t word) {
    SNN_INLINE();
    for (int index = 0; index + 1 < kWords; ++index) {
      SNN_UNROLL();
      words[index] = words[index + 1];
    }
    words[kWords - 1] = word;
  }
};

}  // namespace snn
