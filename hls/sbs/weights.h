// The weight unit. It turns each spike into its source's weights, a row of lanes in each cycle.
#pragma once

#include "task.h"

namespace snn {

using WeightRam = Ram<Codes, kWeightRows>;

// Takes in the next word of a row, and says whether it was the last.
inline bool gather(Codes& row, uint64_t word, uint32_t index) {
  SNN_INLINE();
  for (uint32_t lane = 0; lane < kLanes - 8; ++lane) {
    SNN_UNROLL();
    row.lane[lane] = row.lane[lane + 8];
  }
  for (uint32_t byte = 0; byte < 8; ++byte) {
    SNN_UNROLL();
    row.lane[kLanes - 8 + byte] = uint8_t(word >> 8 * byte);
  }
  return index % kRowWords == kRowWords - 1;
}

// A spike comes from memory that the host can write, so it is never trusted to be in the window.
inline uint32_t first_row(const Task& task, uint16_t spike) {
  SNN_INLINE();
  return low<16>(spike < task.pass.sources ? spike : 0) * low<kGroupBits>(task.groups);
}

inline void load_weights(const Task& task, const uint64_t* tables, WeightRam& weights) {
  SNN_INLINE();
  const uint64_t* const from = tables + task.pass.weight_base;
  const uint32_t words = task.weight_rows * kRowWords;
  Codes row = {};
  SNN_BURST(from, words);
load_weights:
  for (uint32_t word = 0; word < words; ++word) {
    SNN_PIPELINE(3);
    if (gather(row, from[word], word)) weights[word / kRowWords] = row;
  }
}

inline void look_up(const Task& task, WeightRam& weights, hls::stream<uint16_t>& received,
                    hls::stream<Codes>& codes) {
  SNN_INLINE();
  uint16_t group = 0, spike = 0;
look_up:
  for (uint32_t row = 0; row < task.rows; ++row) {
    SNN_PIPELINE(11);
    if (group == 0) spike = received.read();
    codes.write(weights[first_row(task, spike) + group]);
    wraps(group, task.groups);
  }
  SNN_FENCE();
}

inline void fetch(const Task& task, const uint64_t* tables, hls::stream<uint16_t>& received,
                  hls::stream<Codes>& codes) {
  SNN_INLINE();
  const uint32_t words = task.groups * kRowWords;
  for (uint32_t population = 0; population < task.pass.populations; ++population) {
    const uint32_t first = task.pass.weight_base + first_row(task, take(received)) * kRowWords;
    const uint64_t* const from = tables + first;
    Codes row = {};
    SNN_CYCLES(4);
    SNN_BURST(from, words);
    SNN_OFF_CHIP(task.pass.neurons);
  fetch:
    for (uint32_t word = 0; word < words; ++word) {
      SNN_PIPELINE(3);
      if (gather(row, from[word], word)) codes.write(row);
    }
    SNN_FENCE();
  }
}

// Pooling has no weights: a code of 1 marks the neuron of the spike's channel.
inline void mark(const Task& task, hls::stream<uint16_t>& received, hls::stream<Codes>& codes) {
  SNN_INLINE();
  uint16_t group = 0, spike = 0;
mark:
  for (uint32_t row = 0; row < task.rows; ++row) {
    SNN_PIPELINE(20);
    if (group == 0) spike = received.read();
    const uint32_t channel = divide<16, kNeuronBits>(spike, task.pass.neurons).remainder;
    const bool here = channel / kLanes == group;
    Codes marks;
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      marks.lane[lane] = here && channel % kLanes == lane;
    }
    codes.write(marks);
    wraps(group, task.groups);
  }
  SNN_FENCE();
}

// Takes spikes from `received`, and sends their rows of `tables` to `codes`.
inline void read_weights(const Task& task, const uint64_t* tables, hls::stream<uint16_t>& received,
                         hls::stream<Codes>& codes) {
  static WeightRam weights;
  SNN_PRAGMA(HLS AGGREGATE variable = weights compact = bit)
  const Pass& pass = task.pass;
  if (pass.stationary) load_weights(task, tables, weights);
  for (uint32_t step = 0; step < task.steps; ++step) {
    for (uint32_t round = 0; round < spikes_received(task); ++round) {
      SNN_CYCLES(3);
      if (pass.rule == kRulePool) {
        mark(task, received, codes);
      } else if (pass.stationary) {
        look_up(task, weights, received, codes);
      } else {
        fetch(task, tables, received, codes);
      }
    }
  }
}

}  // namespace snn
