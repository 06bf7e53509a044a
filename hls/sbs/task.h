// What the units of one pass are told, and what they send each other.
#pragma once

#include "arithmetic.h"
#include "streams.h"

namespace snn {

// A pass for one sample. Its addresses count words from the start of their buffer.
struct Task {
  Pass pass;
  // A population fills `groups` rows of the state RAM, or `pairs` words of DDR.
  uint32_t groups, pairs;
  // The same for the whole tile, and the rows of its weights.
  uint32_t rows, words, weight_rows;
  // The values that the receiving unit reads in one window, and in all of the tile's.
  uint32_t window_visits, visits;
  uint32_t first_step, steps;
  // The first step's number times kOrdinalStep.
  uint32_t phase;
  uint32_t margin, min_steps;
  uint32_t received_key, sent_key;
  // Where this sample's part of each buffer begins.
  uint32_t inputs, work, results;
  // Whether the states come from the receiving unit, and whether they go to DDR at the end.
  bool loads, saves;
};

// A row of weights, for as many neurons as there are lanes.
struct Codes {
  uint8_t lane[kLanes];
};

constexpr uint32_t kRowWords = kLanes / 8;

// What a draw sees of a row of states, and of its whole population.
struct Chances {
  uint16_t lane[kLanes];
  uint16_t total;
};

inline uint32_t spikes_received(const Task& task) {
  SNN_INLINE();
  return task.pass.draws_own ? 1 : task.pass.cells;
}

// Where the pass's rates lie in the inputs buffer.
inline uint32_t first_rates(const Task& task) {
  SNN_INLINE();
  return task.pass.rate_base + task.first_step / kRatesPerWord;
}

inline uint32_t rate_words(const Task& task) {
  SNN_INLINE();
  return (task.steps + kRatesPerWord - 1) / kRatesPerWord;
}

// Whether the scores are looked at when `done` of the pass's steps have run.
inline bool checks_scores(const Task& task, uint32_t done) {
  SNN_INLINE();
  const bool may_exit = task.min_steps != 0 && task.first_step + done >= task.min_steps;
  return task.pass.has_scores && done != 0 && (may_exit || done == task.steps);
}

// A word of DDR holds two states.
inline uint64_t pair_of(uint32_t first, uint32_t second) {
  SNN_INLINE();
  return uint64_t(low<kStateBits>(second)) << 32 | low<kStateBits>(first);
}

inline uint32_t half_of(uint64_t pair, uint32_t index) {
  SNN_INLINE();
  return low<kStateBits>(index % 2 ? pair >> 32 : pair);
}

}  // namespace snn
