// The drawing unit. It draws the spike that each population sends in each step.
#pragma once

#include "task.h"

namespace snn {

// Running totals, through log2(kLanes) levels of adders.
inline void accumulate(Chances& row) {
  SNN_INLINE();
  for (uint32_t level = 0; level < kLaneBits; ++level) {
    SNN_UNROLL();
    for (uint32_t adder = 0; adder < kLanes / 2; ++adder) {
      SNN_UNROLL();
      const uint32_t half = uint32_t(1) << level, middle = adder / half * 2 * half + half;
      const uint32_t lane = middle + adder % half;
      row.lane[lane] = uint16_t(row.lane[lane] + row.lane[middle - 1]);
    }
  }
}

// Takes rows of states from `chances`, and sends the neuron that fires to `sent`.
inline void draw(const Task& task, hls::stream<Chances>& chances, hls::stream<uint16_t>& sent) {
  const Pass& pass = task.pass;
  const uint32_t steps = pass.sends ? task.steps : 0;
  uint32_t phase = task.phase;
  for (uint32_t step = 0; step < steps; ++step, phase += kOrdinalStep) {
    uint32_t population = pass.first_population;
    uint16_t group = 0, earlier = 0, passed = 0;
    SNN_CYCLES(2);
  draw:
    for (uint32_t row = 0; row < task.rows; ++row) {
      SNN_PIPELINE(37);
      Chances totals = chances.read();
      accumulate(totals);
      const uint32_t random = random_for(task.sent_key, population, phase, pass.independent);
      const uint16_t target = uint16_t(pick(random, totals.total));
      const uint16_t before = group == 0 ? 0 : earlier;
      const uint16_t rest = uint16_t(target - before);
      uint32_t count = 0;
      for (uint32_t lane = 0; lane < kLanes; ++lane) {
        SNN_UNROLL();
        count += totals.lane[lane] <= rest;
      }
      earlier = uint16_t(before + totals.lane[kLanes - 1]);
      passed = uint16_t((group == 0 ? 0 : passed) + (before <= target ? count : 0));
      if (wraps(group, task.groups)) {
        sent.write(uint16_t(passed < pass.neurons ? passed : pass.neurons - 1));
        ++population;
      }
    }
    SNN_FENCE();
  }
}

}  // namespace snn
