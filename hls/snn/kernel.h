// The integrate-and-fire kernel. docs/hardware.md describes it, and
// pynq_snn/snn/overlay/commands.py the commands that it runs.
//
//   control -> decode -> walk -> deliver -> lanes -> units -> collect -> store
//      +-------------------------------> broadcast -^
#pragma once

#include "collect.h"
#include "control.h"
#include "decode.h"
#include "deliver.h"
#include "lane.h"
#include "store.h"
#include "unit.h"
#include "walk.h"

namespace snn {

// Commands in flight let `control` fetch the next step's events while the lanes work on this one's.
constexpr uint32_t kShortQueue = 16;
// One block RAM.
constexpr uint32_t kLongQueue = 512;
// A transfer's words wait for its announcement, while those of the one before are written.
constexpr uint32_t kOutgoingQueue = 2 * kLongestTransfer;
// A skip's counts wait for the step's sums, while those of the step before are added.
constexpr uint32_t kUnitQueue = 2 * kUnitNeurons / kCountsPerWord;

#define SNN_START_LANE(number, owner, turn) \
  SNN_PROCESS(lane<number>, queues[number], drained[owner][turn], updates[number]);
#define SNN_START_UNIT(number) \
  SNN_PROCESS(unit<number>, unit_words[number], drained[number], outputs[number]);

inline void run_commands(Words& commands, TablesPort tables, const uint64_t* inputs,
                         const uint64_t* work_in, const uint64_t* results_in, uint64_t* work_out,
                         uint64_t* results_out, Registers registers, uint32_t tables_words,
                         uint32_t work_words, uint32_t results_words, uint32_t words_left,
                         uint32_t& left, uint32_t& control_faults, uint32_t& deliver_faults,
                         uint32_t& store_faults) {
  hls::stream<DecodeCommand> decode_commands;
  SNN_DEPTH(decode_commands, kShortQueue);
  hls::stream<ListWord> lists;
  SNN_DEPTH(lists, kLongQueue);
  hls::stream<WalkCommand> walk_commands;
  SNN_DEPTH(walk_commands, kShortQueue);
  hls::stream<DeliverCommand> deliver_commands;
  SNN_DEPTH(deliver_commands, kShortQueue);
  hls::stream<uint64_t> loads;
  SNN_DEPTH(loads, kShortQueue);
  hls::stream<UnitCommand> unit_commands;
  SNN_DEPTH(unit_commands, kShortQueue);
  hls::stream<uint64_t> payload;
  SNN_DEPTH(payload, kShortQueue);
  hls::stream<CollectCommand> collect_commands;
  SNN_DEPTH(collect_commands, kShortQueue);
  hls::stream<FanOut> fan_outs;
  SNN_DEPTH(fan_outs, kShortQueue);
  hls::stream<uint32_t> arrivals;
  SNN_DEPTH(arrivals, kShortQueue);
  hls::stream<Access> accesses;
  SNN_DEPTH(accesses, kShortQueue);
  hls::stream<Token> queues[kLanes];
  SNN_DEPTH(queues, kQueueDepth);
  hls::stream<uint32_t> updates[kLanes];
  SNN_DEPTH(updates, kShortQueue);
  // Room for a whole step's sums, so that a lane can go on with the next step.
  hls::stream<uint32_t> drained[kNeuronUnits][kShare];
  SNN_DEPTH(drained, kLaneNeurons);
  hls::stream<uint64_t> unit_words[kNeuronUnits];
  SNN_DEPTH(unit_words, kUnitQueue);
  // Room for a step's events, so that a unit seldom waits for its turn with `collect`.
  hls::stream<UnitOutput> outputs[kNeuronUnits];
  SNN_DEPTH(outputs, kLongQueue);
  hls::stream<Transfer> transfers;
  SNN_DEPTH(transfers, kShortQueue);
  hls::stream<uint64_t> outgoing;
  SNN_DEPTH(outgoing, kOutgoingQueue);
  // Left to itself, the tool would spend block RAM on these wide, shallow queues.
  SNN_PRAGMA(HLS BIND_STORAGE variable = decode_commands type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = walk_commands type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = deliver_commands type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = collect_commands type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = unit_commands type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = fan_outs type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = accesses type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = queues type = fifo impl = srl)

  SNN_DATAFLOW();
  SNN_PROCESS(control, commands, inputs, work_in, results_in, registers, words_left,
              decode_commands, lists, walk_commands, deliver_commands, loads, unit_commands,
              payload, collect_commands, left, control_faults);
  SNN_PROCESS(decode, decode_commands, lists, fan_outs, arrivals);
  SNN_PROCESS(walk, walk_commands, fan_outs, accesses);
  SNN_PROCESS(deliver, tables, tables_words, deliver_commands, loads, accesses, queues,
              deliver_faults);
  SNN_EACH_LANE(SNN_START_LANE)
  SNN_PROCESS(broadcast, unit_commands, payload, unit_words);
  SNN_EACH_UNIT(SNN_START_UNIT)
  SNN_PROCESS(collect, collect_commands, arrivals, updates, outputs, transfers, outgoing);
  SNN_PROCESS(store, work_out, work_words, results_out, results_words, transfers, outgoing,
              store_faults);
}

// Consumes the whole command stream, and returns the faults that it met.
inline uint32_t run_kernel(Words& commands, TablesPort tables, const uint64_t* inputs,
                           const uint64_t* work_in, const uint64_t* results_in, uint64_t* work_out,
                           uint64_t* results_out, const Registers& registers) {
  uint32_t faults = 0;
  for (uint32_t words_left = registers.command_words; words_left > 0;) {
    // Passes must not overlap: each reads what the one before wrote.
    SNN_PRAGMA(HLS PIPELINE off)
    uint32_t left, control_faults, deliver_faults, store_faults;
    run_commands(commands, tables, inputs, work_in, results_in, work_out, results_out, registers,
                 registers.tables_words, registers.work_words, registers.results_words, words_left,
                 left, control_faults, deliver_faults, store_faults);
    faults |= control_faults | deliver_faults | store_faults;
    words_left = left;
  }
  return faults;
}

}  // namespace snn
