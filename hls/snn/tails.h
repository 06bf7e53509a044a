// Fetches the part of each record that lies in DDR, and of a sorted list only as much as is sent.
//
// The tails of a batch of accesses are fetched together, each requested several bursts before it is
// read, so that their latencies overlap. This is the manual burst of UG1399.
#pragma once

#include "memory.h"
#include "tokens.h"

namespace snn {

using TablesPort = hls::burst_maxi<uint64_t>;

// The accesses in a batch.
constexpr uint32_t kBatch = 32;
// As many as an HP port accepts.
constexpr uint32_t kReadsAhead = 8;
// Each burst has a turn of this many cycles at least, which is all that the latency allows anyway.
constexpr uint32_t kShortestTurn = 8;

// A lane's sorted list that goes on in DDR. The dense tails of all lanes count as one of lane 0.
struct Tail {
  uint16_t wmax;
  uint8_t entries;
  // Its place in the batch.
  uint8_t access;
};

using TailRam = Ram<Tail, kBatch>[kLanes];
using RecordRam = Ram<uint32_t, kBatch>;
using TargetRam = Ram<Target, kBatch>;

// A burst that has been requested and not yet read.
struct Burst {
  Tail tail;
  uint8_t words, lane;
  // It is the first of its tail.
  bool opens;
};

inline bool has_tail(const Lookup& table, uint8_t entries) {
  SNN_INLINE();
  return entries > ((table.head - table.histogram) & 63) * kWidth;
}

// Of a list that has a tail, the words that are sent and are not on chip.
inline uint8_t words_in_ddr(const Lookup& table, uint8_t entries) {
  SNN_INLINE();
  return ((entries + kWidth - 1) / kWidth - (table.head - table.histogram)) & 63;
}

// Steps through a batch's tails, lane by lane. A lane with none still takes one turn.
struct TailOrder {
  uint8_t lane, entry;
  // The tails of this lane and of those after it.
  uint8_t counts[kLanes];

  bool any() const {
    SNN_INLINE();
    uint8_t all = 0;
    for (uint32_t index = 0; index < kLanes; ++index) {
      SNN_UNROLL();
      all |= counts[index];
    }
    return all != 0;
  }

  void advance() {
    SNN_INLINE();
    const bool last = counts[0] <= 1;
    entry = last ? uint8_t(0) : (entry + 1) & (kBatch - 1);
    lane = uint8_t(lane + last);
    const uint8_t left = (counts[0] - 1) & (2 * kBatch - 1);
    for (uint32_t index = 0; index < kLanes; ++index) {
      SNN_UNROLL();
      const uint8_t next = index + 1 < kLanes ? counts[(index + 1) % kLanes] : uint8_t(0);
      counts[index] = last ? next : index == 0 ? left : counts[index];
    }
  }
};

// In each turn, requests one burst and reads the one from kReadsAhead turns before. Nothing that is
// read steers the loop. Returns false if a tail lies outside the buffer.
//
//   ddr, size         the tables buffer, and its words
//   table             where the feed's records lie
//   lanes, pixels     how many lanes are in use, and each one's pixel in a block
//   records, targets  each access of the batch
//   tails, order      each lane's tails, and how many it has
inline bool fetch_tails(TablesPort& ddr, uint32_t size, const Lookup& table, uint8_t lanes,
                        const Pixel pixels[kLanes], RecordRam& records, TargetRam& targets,
                        TailRam& tails, TailOrder& order, Queue queues[kLanes]) {
  SNN_INLINE();
  static LateRam<Burst, 2 * kReadsAhead> requested;
  SNN_PRAGMA(HLS AGGREGATE variable = requested compact = bit)
  SNN_PRAGMA(HLS BIND_STORAGE variable = requested type = ram_s2p impl = lutram)
  const bool sorted = table.form == kFormSorted;
  const uint8_t longest = uint8_t(table.longest_burst + 1), lists = sorted ? lanes : uint8_t(1);
  const uint8_t turn_cycles = larger<uint8_t>(longest, kShortestTurn);
  const uint16_t dense_words = uint16_t(table.tail * lanes);
  const uint32_t first = table.ddr_base + (table.staged ? table.head * lanes : 0);
  SNN_CYCLES(3);
  uint8_t cycle = 0, piece = 0, turn = 0, lane = 0, index = 0;
  // A bit for each of the latest turns that began with a tail left, the oldest highest.
  uint16_t live = 1;
  bool in_range = true;
fetch_tail_words:
  for (bool done = false; !done;) {
    SNN_PIPELINE(16);
    SNN_PRAGMA(HLS DEPENDENCE variable = requested type = inter direction = RAW dependent =
                   true distance = 32)
    done = (live & low_bits(kReadsAhead + 1)) == 0;
    if (cycle == 0) {
      const uint8_t list = order.lane < kLanes ? order.lane : uint8_t(0);
      const Tail tail = tails[list][order.entry];
      const uint16_t offset = uint16_t(sorted ? list * table.tail : piece * longest);
      const uint16_t wanted = sorted ? words_in_ddr(table, tail.entries) : dense_words - offset;
      const uint8_t words = order.counts[0] ? uint8_t(smaller<uint16_t>(wanted, longest)) : 0;
      const uint32_t record = records[tail.access % kBatch];
      const uint32_t address = first + record * table.ddr_stride + offset;
      const bool readable = words != 0 && within(size, address, words);
      if (readable) ddr.read_request(address, words);
      in_range &= readable || words == 0;
      requested[turn % (2 * kReadsAhead)] = {tail, readable ? words : uint8_t(0), list, piece == 0};
    }

    const Burst burst = requested[(turn ^ kReadsAhead) % (2 * kReadsAhead)];
    const bool reads = (live >> kReadsAhead & 1) && cycle < burst.words;
    if (cycle == 0 && burst.opens) {
      lane = burst.lane;
      index = 0;
    }
    if (reads) {
      const uint8_t word = (table.head - table.histogram + index) & 63;
      const Dispatch common = dispatch(table, targets[burst.tail.access % kBatch], word);
      const Cursor cursor = {burst.tail.wmax, burst.tail.entries};
      const Pixel pixel = pixels[lane < kLanes ? lane : 0];
      Token token;
      if (make_token(common, pixel, cursor, ddr.read(), token) && lane < lanes) {
        write_to<kLanes>(queues, lane, token);
        SNN_OFF_CHIP(synapses_in(token));
      }
      lane = uint8_t(lane + wraps(index, table.tail));
    }

    const bool has_more = order.lane < lists;
    if (wraps(cycle, turn_cycles)) {
      ++turn;
      live = uint16_t(live << 1 | has_more);
      if (wraps(piece, table.bursts)) order.advance();
    }
  }
  SNN_FENCE();
  return in_range;
}

}  // namespace snn
