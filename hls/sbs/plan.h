// Works out a pass's sizes, and refuses one that would overrun a RAM or a buffer.
#pragma once

#include "task.h"

namespace snn {

inline Task plan(const Pass& pass, const Registers& registers) {
  SNN_INLINE();
  Task task = {};
  task.pass = pass;
  task.groups = low<kGroupBits>((pass.neurons + kLanes - 1) / kLanes);
  task.pairs = low<kNeuronBits>((pass.neurons + 1) / 2);
  task.rows = low<kTileBits>(pass.populations) * low<kGroupBits>(task.groups);
  task.words = low<kTileBits>(pass.populations) * low<kNeuronBits>(task.pairs);
  if (pass.rule == kRuleWeights) {
    task.weight_rows = low<kCellBits + 1>(pass.sources) * low<kGroupBits>(task.groups);
  }
  const bool averages = pass.rule == kRuleMean;
  const uint32_t per_cell = averages ? 2 * task.pairs : pass.draws_own ? pass.channels : 1;
  task.window_visits = low<kCellBits>(pass.cells) * low<kCellBits>(per_cell);
  task.visits = low<kTileBits>(pass.populations) * low<kCellBits + 1>(task.window_visits);
  task.first_step = registers.first_step;
  task.steps = averages ? 0 : registers.steps;
  task.phase = registers.first_step * kOrdinalStep;
  task.inputs = pass.input_base;
  task.margin = registers.margin;
  task.min_steps = registers.min_steps;
  task.loads = averages || registers.first_step != 0;
  task.saves = registers.keep_state != 0;
  return task;
}

inline bool fits_on_chip(const Task& task) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  const bool known = pass.rule <= kRuleMean && task.first_step % kRatesPerWord == 0;
  const bool empty = task.rows == 0 || task.window_visits == 0 || pass.sources == 0;
  const bool walks = task.window_visits <= 2 * kSourceWords &&
                     (!pass.draws_own || task.window_visits == pass.sources);
  return known && !empty && walks && task.rows <= kStateRows && task.steps <= kMaxSteps &&
         pass.source_words <= kSourceWords && (!pass.stationary || task.weight_rows <= kWeightRows);
}

// `count` runs of `words`, each `stride` after the one before, must end by `limit`.
struct Extent {
  uint32_t first, count, stride, words, limit, fault;
};

constexpr uint32_t kExtents = 11;

inline Extent extent(const Task& task, const Registers& registers, uint32_t index) {
  SNN_INLINE();
  const Pass& pass = task.pass;
  const uint32_t read = kFaultReadOutOfRange, write = kFaultWriteOutOfRange;
  const uint32_t samples = registers.samples, steps = task.steps, own = pass.work_stride;
  const uint32_t loads = pass.rule == kRuleMean || pass.draws_own ? 1 : steps;
  const uint32_t input = pass.input_stride, source = pass.reads_input ? input : own;
  switch (index) {
    case 0:
      return {0, samples, own, own, registers.work_words, write};
    case 1:
      return {0, samples, pass.result_stride, pass.result_stride, registers.results_words, write};
    case 2:
      return {pass.input_base, samples, input, input, registers.inputs_words, read};
    case 3:
      return {first_rates(task), 1, 0, rate_words(task), registers.inputs_words, read};
    case 4:
      return {pass.weight_base, 1, 0, task.weight_rows * kRowWords, registers.tables_words, read};
    case 5:
      return {pass.source_base, loads, pass.source_stride, pass.source_words, source, read};
    case 6:
      return {pass.state_base, 1, 0, task.words, own, write};
    case 7:
      return {pass.spike_base, pass.sends ? steps : 0, pass.spike_stride, pass.populations, own,
              write};
    case 8:
      return {pass.record_base, pass.records ? steps : 0, pass.record_stride, task.words, own,
              write};
    case 9:
      return {pass.key_base, 1, 0, 1, input, read};
    default:
      return {1, 1, 0, pass.has_scores ? task.words : 0, pass.result_stride, write};
  }
}

inline uint32_t faults_of(const Task& task, const Registers& registers) {
  SNN_INLINE();
  uint32_t faults = fits_on_chip(task) ? 0 : kFaultUnknownCommand;
  // A loop, so that all extents share one multiplier.
  for (uint32_t index = 0; index < kExtents; ++index) {
    SNN_CYCLES(8);
    const Extent span = extent(task, registers, index);
    const uint64_t last = uint64_t(span.count - 1) * low<kAddressBits>(span.stride);
    if (span.count != 0 && last + span.first + span.words > span.limit) faults |= span.fault;
  }
  return faults;
}

}  // namespace snn
