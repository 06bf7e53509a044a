// The integrate-and-fire kernel. docs/hardware.md describes it, and
// pynq_snn/snn/overlay/commands.py the commands that it obeys.
//
//   control -> decode -> walk -> deliver -> lanes -> units -> collect -> store
//      +----------------------------------> brief ---^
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

// Orders in flight let `control` fetch the next step's events while the lanes work on this one's.
constexpr uint32_t kShortQueue = 16;
// One block RAM.
constexpr uint32_t kLongQueue = 512;
static_assert(kLongQueue >= kLongestTransfer, "a transfer's words wait for its announcement");

#define SNN_START_LANE(number, owner, turn) \
  SNN_PROCESS(lane<number>, queues[number], drained[owner][turn], updates[number]);
#define SNN_START_UNIT(number) \
  SNN_PROCESS(unit<number>, orders[number], drained[number], answers[number]);

inline void run_commands(Words& commands, const uint64_t* tables, const uint64_t* inputs,
                         const uint64_t* work_in, const uint64_t* results_in, uint64_t* work_out,
                         uint64_t* results_out, Registers registers, uint32_t tables_words,
                         uint32_t work_words, uint32_t results_words, uint32_t words_left,
                         uint32_t& left, uint32_t& control_faults, uint32_t& deliver_faults,
                         uint32_t& store_faults) {
  hls::stream<Decoding> decodings;
  SNN_DEPTH(decodings, kShortQueue);
  hls::stream<uint64_t> lists;
  SNN_DEPTH(lists, kLongQueue);
  hls::stream<Walking> walkings;
  SNN_DEPTH(walkings, kShortQueue);
  hls::stream<Delivery> deliveries;
  SNN_DEPTH(deliveries, kShortQueue);
  hls::stream<uint64_t> loads;
  SNN_DEPTH(loads, kShortQueue);
  hls::stream<Briefing> briefings;
  SNN_DEPTH(briefings, kShortQueue);
  hls::stream<uint64_t> payload;
  SNN_DEPTH(payload, kShortQueue);
  hls::stream<Collection> collections;
  SNN_DEPTH(collections, kShortQueue);
  hls::stream<Hit> hits;
  SNN_DEPTH(hits, kShortQueue);
  hls::stream<uint32_t> arrivals;
  SNN_DEPTH(arrivals, kShortQueue);
  hls::stream<Visit> visits;
  SNN_DEPTH(visits, kShortQueue);
  hls::stream<Token> queues[kLanes];
  SNN_DEPTH(queues, kQueueDepth);
  hls::stream<uint32_t> updates[kLanes];
  SNN_DEPTH(updates, kShortQueue);
  // Room for a whole step's sums, so that a lane can go on with the next step.
  hls::stream<uint32_t> drained[kNeuronUnits][kShare];
  SNN_DEPTH(drained, kLaneNeurons);
  hls::stream<uint64_t> orders[kNeuronUnits];
  SNN_DEPTH(orders, kShortQueue);
  // Room for a step's events, so that a unit seldom waits for its turn with `collect`.
  hls::stream<Answer> answers[kNeuronUnits];
  SNN_DEPTH(answers, kLongQueue);
  hls::stream<Transfer> transfers;
  SNN_DEPTH(transfers, kShortQueue);
  hls::stream<uint64_t> outgoing;
  SNN_DEPTH(outgoing, kLongQueue);
  // Left to itself, the tool would spend block RAM on these wide, shallow queues.
  SNN_PRAGMA(HLS BIND_STORAGE variable = decodings type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = walkings type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = deliveries type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = collections type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = briefings type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = hits type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = visits type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = queues type = fifo impl = srl)

  SNN_DATAFLOW();
  SNN_PROCESS(control, commands, inputs, work_in, results_in, registers, words_left, decodings,
              lists, walkings, deliveries, loads, briefings, payload, collections, left,
              control_faults);
  SNN_PROCESS(decode, decodings, lists, hits, arrivals);
  SNN_PROCESS(walk, walkings, hits, visits);
  SNN_PROCESS(deliver, tables, tables_words, deliveries, loads, visits, queues, deliver_faults);
  SNN_EACH_LANE(SNN_START_LANE)
  SNN_PROCESS(brief, briefings, payload, orders);
  SNN_EACH_UNIT(SNN_START_UNIT)
  SNN_PROCESS(collect, collections, arrivals, updates, answers, transfers, outgoing);
  SNN_PROCESS(store, work_out, work_words, results_out, results_words, transfers, outgoing,
              store_faults);
}

// Consumes the whole command stream, and returns the faults that it met.
inline uint32_t run_kernel(Words& commands, const uint64_t* tables, const uint64_t* inputs,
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
