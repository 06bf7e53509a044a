"""A small, sound kernel, with comments that a test replaces to plant a fault."""

KERNEL = """
#include "config.h"
#include "platform.h"
#include <ap_utils.h>
namespace snn {
using Words = hls::stream<uint64_t>;
/*global*/
inline void fetch(const uint64_t* work_in, const uint64_t* tables, uint32_t words, Words& out) {
fetch_words:
  for (uint32_t word = 0; word < words; ++word) {
    SNN_PIPELINE(3);
    out.write(work_in[word]);
  }
  (void)tables; /*fetch*/
}
inline void twice(const uint64_t* results_in, uint32_t words, Words& in, Words& out) {
  /*twice*/
  for (uint32_t word = 0; word < words; ++word) out.write(2 * in.read());
  (void)results_in;
}
inline void store(uint64_t* work_out, uint32_t words, Words& in) {
  for (uint32_t word = 0; word < words; ++word) work_out[word] = in.read();
  /*store*/
}
inline void region(const uint64_t* tables, const uint64_t* work_in, const uint64_t* results_in,
                   uint64_t* work_out, uint32_t words) {
  Words first, second;
  SNN_DEPTH(first, 2);
  SNN_DEPTH(second, 2);
  SNN_DATAFLOW();
  fetch(work_in, tables, words, first);
  twice(results_in, words, first, second);
  store(work_out, words, second);
  /*region*/
}
inline uint32_t run_kernel(Words&, const uint64_t* tables, const uint64_t*, const uint64_t* work_in,
                           const uint64_t* results_in, uint64_t* work_out, uint64_t*,
                           const Registers& registers) {
  for (uint32_t step = 0; step < registers.steps; ++step) {
    region(tables, work_in, results_in, work_out, registers.work_words);
  }
  return 0;
}
}
"""
TESTBENCH = """
#include <vector>
#include "config.h"
int main() {
  std::vector<uint64_t> work(snn::kCosimWords, 3), other(snn::kCosimWords);
  uint64_t* const buffers[] = {other.data(), other.data(), work.data(), other.data()};
  hls::stream<uint64_t> commands;
  snn::Registers registers = {};
  registers.action = snn::kActionRun;
  registers.work_words = 10;
  registers.steps = 1;
  uint32_t reply;
  SNN_CALL_TOP(commands, buffers, registers, &reply);
  return work[9] != 3u << registers.steps;
}
"""


def problems(result):
    return "\n".join(map(str, result.findings))


def loop(body):
    return f"\nsome: for (uint32_t n = 0; n < words; ++n) {{ SNN_PIPELINE(1); {body} }}"
