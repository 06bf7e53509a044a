// Directives that mean the same to Vitis HLS and to the native simulation.
//
// For Vitis each is a pragma or nothing. With SNN_NATIVE, each drives a check or the cycle model
// (pynq_snn/fpga/emulator/native), so the model cannot drift from the loops that run.
#pragma once

#include <hls_stream.h>

#include <cstdint>

#ifdef SNN_NATIVE
#include "directives.h"
#else

#include <ap_utils.h>

#define SNN_PRAGMA(text) _Pragma(#text)

// Opens the body of a loop that starts an iteration in every cycle and takes `stages` to end one.
// It is never flattened into the loop around it, so its writes have landed when it ends.
#define SNN_PIPELINE(stages) SNN_PRAGMA(HLS PIPELINE II = 1) SNN_PRAGMA(HLS LOOP_FLATTEN off)
// The same, for a wide loop with no m_axi port: it runs on into a buffer, and needs no stall signal.
#define SNN_FREE_RUNNING(stages) \
  SNN_PRAGMA(HLS PIPELINE II = 1 style = frp) SNN_PRAGMA(HLS LOOP_FLATTEN off)
// No use of a stream moves across it. Not for use in a pipelined loop.
#define SNN_FENCE() ap_wait()
// Sequential code that takes this long. Each use of a stream outside a pipeline adds one more.
#define SNN_CYCLES(cycles) ((void)0)
// Comes before a loop that reads or writes `words` consecutive words of an m_axi port.
#define SNN_BURST(pointer, words) ((void)0)

// A dataflow function declares its streams, then says SNN_DATAFLOW(), then starts its processes.
#define SNN_DEPTH(name, entries) SNN_PRAGMA(HLS STREAM variable = name depth = entries)
#define SNN_DATAFLOW() SNN_PRAGMA(HLS DATAFLOW)
#define SNN_PROCESS(function, ...) function(__VA_ARGS__)

// For the model's comparisons with simpler designs, and its counters. None of them is hardware.
#define SNN_IF_NARROW(updates) ((void)0)
#define SNN_IF_SYNCHRONOUS(wide, updates) ((void)0)
#define SNN_OFF_CHIP(entries) ((void)0)

namespace snn {

// A RAM with one read and one write in each cycle.
template <typename T, uint32_t kSize>
using Ram = T[kSize];

// The same, but a pipeline reads what it writes, with the dependence declared false.
template <typename T, uint32_t kSize>
using LateRam = T[kSize];

}  // namespace snn

#endif

#define SNN_UNROLL() SNN_PRAGMA(HLS UNROLL)
#define SNN_INLINE() SNN_PRAGMA(HLS INLINE)
