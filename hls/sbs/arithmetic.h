// The integer form of docs/spike-by-spike.md, for one neuron.
//
// Every operand is masked to its true width, so that synthesis builds nothing wider.
#pragma once

#include "config.h"
#include "draws.h"
#include "platform.h"

namespace snn {

constexpr int kFactorBits = 23;

template <int kBits>
uint32_t low(uint64_t x) {
  SNN_INLINE();
  return uint32_t(x) & ((uint32_t(1) << kBits) - 1);
}

template <int kBits>
uint32_t shift_up(uint64_t x) {
  SNN_INLINE();
  return uint32_t((x + ((uint64_t(1) << kBits) - 1)) >> kBits);
}

struct Division {
  uint32_t quotient, remainder;
};

// Long division, with one subtractor for each bit of a quotient that is known to fit.
template <int kQuotientBits, int kDivisorBits>
Division divide(uint64_t dividend, uint32_t divisor) {
  SNN_INLINE();
  Division result = {0, low<kDivisorBits>(dividend >> kQuotientBits)};
  for (int bit = kQuotientBits - 1; bit >= 0; --bit) {
    SNN_UNROLL();
    const uint32_t partial = low<kDivisorBits>(result.remainder) << 1 | low<1>(dividend >> bit);
    const uint32_t rest = low<kDivisorBits + 2>(partial - low<kDivisorBits>(divisor));
    const bool fits = rest >> (kDivisorBits + 1) == 0;
    result.remainder = low<kDivisorBits>(fits ? rest : partial);
    result.quotient = result.quotient << 1 | uint32_t(fits);
  }
  return result;
}

// A code is the top byte of a linear weight, or four exponent bits above one mantissa bit. A
// logarithmic weight is such a float whose mantissa is 0.
inline uint32_t weight_of(uint8_t code, bool floats) {
  SNN_INLINE();
  const uint32_t exponent = low<4>(code >> 1), mantissa = low<1>(code);
  const uint32_t as_float = exponent == 0 ? mantissa : (2 | mantissa) << exponent >> 1;
  return low<16>(floats ? as_float : uint32_t(code) << 8);
}

// What a spike's decay frees, less what rounding up may add.
inline uint32_t increment_of(uint16_t rate, uint32_t neurons) {
  SNN_INLINE();
  return low<kStateBits>((uint32_t(rate) << (kStateBits - kRateBits)) - neurons);
}

// One neuron's share of the sum that a spike is divided by.
inline uint32_t evidence(uint32_t state, uint32_t weight) {
  SNN_INLINE();
  return low<kStateBits>(shift_up<kProductShift>(uint64_t(low<kStateBits>(state)) * weight));
}

inline uint32_t gain_of(uint32_t increment, uint32_t sum) {
  SNN_INLINE();
  const uint64_t dividend = uint64_t(increment) << (32 - kProductShift);
  const uint32_t quotient = divide<kFactorBits, kStateBits>(dividend, sum).quotient;
  return dividend >> kFactorBits >= sum || quotient > kMaxGain ? kMaxGain : quotient;
}

inline uint32_t scaled(uint32_t state, uint32_t weight, uint32_t gain, uint16_t rate) {
  SNN_INLINE();
  const uint32_t keep = (uint32_t(1) << kRateBits) - rate;
  const uint32_t rise = uint32_t(uint64_t(low<kFactorBits>(gain)) * weight >> 16);
  const uint64_t product = uint64_t(low<kStateBits>(state)) * low<kFactorBits>(keep + rise);
  return low<kStateBits>(shift_up<kRateBits>(product));
}

// The random number of one population in one step. `phase` is the step times kOrdinalStep.
inline uint32_t random_for(uint32_t key, uint32_t population, uint32_t phase, bool independent) {
  SNN_INLINE();
  const uint32_t even = mix(key ^ population) + phase;
  return independent ? mix(even) : even;
}

}  // namespace snn
