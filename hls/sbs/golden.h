// One layer of a Spike-by-Spike network in plain C++, for the testbench. It shares no arithmetic
// with the kernel.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "config.h"

namespace golden {

using Values = std::vector<uint64_t>;

// A square kernel on a square source.
struct Layer {
  uint32_t rule, side, channels, kernel, stride, neurons;
  bool draws_own, floats, independent;

  uint32_t columns() const { return (side - kernel) / stride + 1; }
  uint32_t populations() const { return columns() * columns(); }
  uint32_t cells() const { return kernel * kernel; }
  uint32_t sources() const { return cells() * channels; }
  // The source population in one cell of a population's window.
  uint32_t under(uint32_t population, uint32_t cell) const {
    const uint32_t row = population / columns() * stride + cell / kernel;
    return row * side + population % columns() * stride + cell % kernel;
  }
};

inline uint32_t stir(uint32_t x) {
  x = (x ^ x >> 16) * snn::kMixFirst;
  x = (x ^ x >> 15) * snn::kMixSecond;
  return x ^ x >> 16;
}

inline uint32_t random(uint32_t key, uint32_t population, uint32_t step, bool independent) {
  const uint32_t even = stir(key ^ population) + step * snn::kOrdinalStep;
  return independent ? stir(even) : even;
}

inline uint32_t draw(Values chances, uint32_t random) {
  for (uint64_t& chance : chances) chance >>= 8;
  if (*std::max_element(chances.begin(), chances.end()) == 0) chances.assign(chances.size(), 1);
  std::partial_sum(chances.begin(), chances.end(), chances.begin());
  const uint64_t target = random * chances.back() >> 32;
  return uint32_t(std::upper_bound(chances.begin(), chances.end(), target) - chances.begin());
}

inline uint64_t level(uint8_t code, bool floats) {
  if (!floats) return code * 256u;
  return code < 2 ? code : (2u + code % 2) << (code / 2 - 1);
}

inline uint64_t over(uint64_t x, uint64_t divisor) { return (x + divisor - 1) / divisor; }

inline void pool(Values& states, uint32_t channel, uint64_t rate) {
  for (uint64_t& state : states) state = over(state * (65536 - rate), 65536);
  states[channel] += rate * 256 - states.size();
}

inline void update(Values& states, const Values& weights, uint64_t rate) {
  uint64_t sum = 0;
  for (size_t n = 0; n < states.size(); ++n) sum += over(states[n] * weights[n], 1 << 17);
  const uint64_t increment = rate * 256 - states.size();
  const uint64_t gain = std::min<uint64_t>((increment << 15) / sum, snn::kMaxGain);
  for (size_t n = 0; n < states.size(); ++n) {
    states[n] = over(states[n] * (65536 - rate + weights[n] * gain / 65536), 65536);
  }
}

inline uint64_t lead(Values scores) {
  std::sort(scores.rbegin(), scores.rend());
  return scores[0] - scores[1];
}

}  // namespace golden
