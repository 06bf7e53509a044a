// The Spike-by-Spike kernel. A pass runs one tile of one layer for one chunk of steps:
//
//   receive --received--> read_weights --codes--> update --chances--> draw --sent--> store
//      `----------------preload--------------------^  `-------------copies------------^
//
// Layers meet only in DDR, so nothing flows backwards and nothing stays on chip between passes.
#pragma once

#include "draw.h"
#include "plan.h"
#include "receive.h"
#include "store.h"
#include "update.h"
#include "weights.h"

namespace snn {

inline void run_pass(const Task& task, const uint64_t* tables, const uint64_t* inputs,
                     const uint64_t* work_in, uint64_t* work_out, uint64_t* results_out) {
  hls::stream<uint64_t> preload("preload");
  hls::stream<uint16_t> received("received");
  hls::stream<Codes> codes("codes");
  hls::stream<Chances> chances("chances");
  hls::stream<uint16_t> sent("sent");
  hls::stream<uint64_t> copies("copies");
  // No depth is needed to avoid deadlock. The deep ones hide the latency of DDR.
  SNN_DEPTH(preload, 4);
  SNN_DEPTH(received, kQueueDepth);
  SNN_DEPTH(codes, 16);
  SNN_DEPTH(chances, 4);
  SNN_DEPTH(sent, kQueueDepth);
  SNN_DEPTH(copies, 16);
  // Wide and shallow: in block RAM they would waste a block for every 36 bits.
  SNN_PRAGMA(HLS BIND_STORAGE variable = codes type = fifo impl = srl)
  SNN_PRAGMA(HLS BIND_STORAGE variable = chances type = fifo impl = srl)
  // It does not change while the region runs, so its fields need no queues.
  SNN_PRAGMA(HLS STABLE variable = task)
  SNN_DATAFLOW();
  SNN_PROCESS(receive, task, inputs, work_in, preload, received);
  SNN_PROCESS(read_weights, task, tables, received, codes);
  SNN_PROCESS(update, task, preload, codes, chances, copies);
  SNN_PROCESS(draw, task, chances, sent);
  SNN_PROCESS(store, task, sent, copies, work_out, results_out);
}

inline uint64_t read_word(const uint64_t* buffer, uint32_t address) {
  SNN_INLINE();
  SNN_BURST(buffer + address, 1);
  return buffer[address];
}

// Takes the whole stream, whatever it finds there, so that the DMA always finishes.
inline uint32_t run_kernel(hls::stream<uint64_t>& commands, const uint64_t* tables,
                           const uint64_t* inputs, const uint64_t* work_in,
                           const uint64_t* results_in, uint64_t* work_out, uint64_t* results_out,
                           const Registers& registers) {
  SNN_INLINE();
  const bool some_may_have_ended = registers.min_steps != 0 && registers.first_step != 0;
  uint64_t words[kPassWords] = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = words type = complete)
  uint32_t faults = 0;
  uint16_t taken = 0;
  for (uint32_t index = 0; index < registers.command_words; ++index) {
    for (int word = 0; word < kPassWords - 1; ++word) {
      SNN_UNROLL();
      words[word] = words[word + 1];
    }
    words[kPassWords - 1] = commands.read();
    if (!wraps(taken, kPassWords)) continue;

    Pass pass;
    unpack(words, pass);
    Task task = plan(pass, registers);
    faults |= faults_of(task, registers);
    for (uint32_t sample = 0; sample < registers.samples && !faults; ++sample) {
      if (!some_may_have_ended || read_word(results_in, task.results) >> kEndedBit == 0) {
        const uint64_t keys = read_word(inputs, task.inputs + pass.key_base);
        task.received_key = uint32_t(keys);
        task.sent_key = uint32_t(keys >> 32);
        run_pass(task, tables, inputs, work_in, work_out, results_out);
      }
      task.inputs += pass.input_stride;
      task.work += pass.work_stride;
      task.results += pass.result_stride;
    }
  }
  return faults | (taken != 0 ? kFaultShortStream : 0);
}

}  // namespace snn
