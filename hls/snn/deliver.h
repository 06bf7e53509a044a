// Holds the tables, and fills the lanes' queues: a word for every lane in each cycle.
//
// A word holds eight entries of a sorted list, and a lane takes a cycle for each. So this process
// runs ahead of the lanes, and each of them works through its own queue at its own pace.
#pragma once

#include "tails.h"

// One stall signal for many lanes would have to cross the die. For a few, it is cheaper than the
// buffers that let a pipeline run free.
#if SNN_LANES > 8
#define SNN_ACROSS_LANES(stages) SNN_FREE_RUNNING(stages)
#else
#define SNN_ACROSS_LANES(stages) SNN_PIPELINE(stages)
#endif

namespace snn {

// Banks of a power of two keep synthesis from rounding a lane's memory up to one.
constexpr uint32_t kBanks = kTableWords / kBankWords;
using TableRam = Ram<uint64_t, kBankWords>[kLanes][kBanks];

inline uint8_t bank_of(uint16_t address) {
  SNN_INLINE();
  return smaller<uint8_t>(uint8_t(address / kBankWords), kBanks - 1);
}

// Lanes take turns with the words that are written.
struct TableWriter {
  uint16_t address;
  uint8_t lane;

  void put(TableRam& tables, uint8_t lanes, uint64_t word) {
    SNN_INLINE();
    tables[lane][bank_of(address)][address % kBankWords] = word;
    address = uint16_t(address + wraps(lane, lanes));
  }
};

inline void load_tables(TableRam& tables, const DeliverCommand& command, Words& loads) {
  SNN_INLINE();
  TableWriter writer = {command.address, 0};
load_table_words:
  for (uint32_t index = 0; index < command.value; ++index) {
    SNN_PIPELINE(3);
    writer.put(tables, command.lanes, loads.read());
  }
  SNN_FENCE();
}

inline void load_pixels(Pixel pixels[kLanes], uint8_t lanes, Words& loads) {
  SNN_INLINE();
load_lane_pixels:
  for (uint8_t lane = 0; lane < lanes; ++lane) {
    SNN_PIPELINE(2);
    pixels[lane] = Pixel(loads.read());
  }
  SNN_FENCE();
}

inline void stage_head(TableRam& tables, const Lookup& table, uint8_t lanes, TablesPort& ddr,
                       uint32_t address, uint16_t words) {
  SNN_INLINE();
  TableWriter writer = {uint16_t(table.head_base), 0};
  ddr.read_request(address, words);
  SNN_FENCE();
stage_head_words:
  for (uint16_t index = 0; index < words; ++index) {
    SNN_PIPELINE(4);
    writer.put(tables, lanes, ddr.read());
  }
  SNN_FENCE();
}

// Sends the lanes the on-chip words of a batch of accesses, and notes their tails. A feed that is
// all on chip is one batch. Returns whether the feed has ended.
//
//   tables, table     the lanes' memories, and where the feed's records lie in them
//   lanes, pixels     how many lanes are in use, and each one's pixel in a block
//   ahead, accesses   the next access, and those after it
//   records, targets  get each access of the batch
//   tails, counts     get each lane's tails, and their number
inline bool send_heads(TableRam& tables, const Lookup& table, uint8_t lanes,
                       const Pixel pixels[kLanes], Access& ahead, hls::stream<Access>& accesses,
                       RecordRam& records, TargetRam& targets, TailRam& tails,
                       uint8_t counts[kLanes], Queue queues[kLanes]) {
  SNN_INLINE();
  Sampling state = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = state.wmax type = complete)
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = state.entries type = complete)
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = state.zeros type = complete)
  const bool sorted = table.form == kFormSorted, has_tails = table.tail != 0;
  // Lanes take turns with a sampler, so each word of a histogram takes several cycles.
  const uint8_t sampling = uint8_t(table.histogram * kLanesPerSampler);
  const uint8_t cycles = larger<uint8_t>(uint8_t(table.head - table.histogram + sampling), 1);
  // A staged head has room for one access. `taken` never reaches kBatch.
  const uint8_t last = table.staged ? 0 : has_tails ? kBatch - 1 : kBatch;
  Access access = {};
  uint8_t cycle = 0, taken = 0;
  bool fresh = true;
send_head_words:
  for (bool done = false; !done;) {
    SNN_ACROSS_LANES(37);
    // A free-running pipeline must know in its first stage whether it reads, so a flag decides.
    if (fresh) {
      access = ahead;
      ahead = accesses.read();
    }
    const bool in_histogram = cycle < sampling;
    const uint8_t listed = (cycle - sampling) & 63, turn = cycle % kLanesPerSampler;
    const uint8_t index =
        uint8_t(in_histogram ? cycle / kLanesPerSampler : table.histogram + listed);
    const uint16_t record = table.staged ? uint16_t(0) : uint16_t(access.record);
    const uint16_t address = uint16_t(table.head_base + record * table.head + index);
    const uint8_t bank = bank_of(address);
    uint64_t words[kSampled] = {};
    SNN_PRAGMA(HLS ARRAY_PARTITION variable = words type = complete)
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      words[lane] = tables[lane][bank][address % kBankWords];
    }
    if (in_histogram) sample(table, access.draw, index == 0, turn, words, state);

    const Dispatch common = dispatch(table, access.target, listed);
    const bool sends = !in_histogram && table.head != 0 && !access.end;
    fresh = wraps(cycle, cycles);
    const bool notes = fresh && has_tails && !access.end;
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      const Cursor cursor = {state.wmax[lane], state.entries[lane]};
      Token token;
      if (make_token(common, pixels[lane], cursor, words[lane], token) && sends && lane < lanes) {
        SNN_IF_SYNCHRONOUS(!sorted, synapses_in(token));
        queues[lane].write(token);
      }
      if (notes && lane < lanes && (sorted ? has_tail(table, cursor.entries) : lane == 0)) {
        tails[lane][counts[lane] % kBatch] = {cursor.wmax, cursor.entries, taken};
        counts[lane] = (counts[lane] + 1) & (2 * kBatch - 1);
      }
    }
    if (notes) {
      records[taken] = access.record;
      targets[taken] = access.target;
    }
    done = access.end || (fresh && taken == last);
    taken = (taken + fresh) & (kBatch - 1);
  }
  SNN_FENCE();
  return access.end;
}

// Returns false if a record lies outside the buffer.
inline bool deliver_feed(TableRam& tables, const Lookup& table, uint8_t lanes,
                         const Pixel pixels[kLanes], TablesPort& ddr, uint32_t size,
                         hls::stream<Access>& accesses, Queue queues[kLanes]) {
  SNN_INLINE();
  static RecordRam records;
  SNN_PRAGMA(HLS BIND_STORAGE variable = records type = ram_s2p impl = lutram)
  static TargetRam targets;
  SNN_PRAGMA(HLS AGGREGATE variable = targets compact = bit)
  SNN_PRAGMA(HLS BIND_STORAGE variable = targets type = ram_s2p impl = lutram)
  static TailRam tails;
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = tails type = complete dim = 1)
  SNN_PRAGMA(HLS AGGREGATE variable = tails compact = bit)
  SNN_PRAGMA(HLS BIND_STORAGE variable = tails type = ram_s2p impl = lutram)
  const uint16_t staged = table.staged ? uint16_t(table.head * lanes) : uint16_t(0);
  bool in_range = true;
  Access ahead = take(accesses);
  for (bool ended = false; !ended;) {
    if (staged && !ahead.end) {
      SNN_CYCLES(3);
      const uint32_t address = table.ddr_base + ahead.record * table.ddr_stride;
      in_range &= within(size, address, staged);
      if (in_range) stage_head(tables, table, lanes, ddr, address, staged);
    }
    TailOrder order = {};
    SNN_PRAGMA(HLS ARRAY_PARTITION variable = order.counts type = complete)
    ended = send_heads(tables, table, lanes, pixels, ahead, accesses, records, targets, tails,
                       order.counts, queues);
    if (!order.any()) continue;
    in_range &=
        fetch_tails(ddr, size, table, lanes, pixels, records, targets, tails, order, queues);
  }
  return in_range;
}

// Ends the lanes' tokens, and gives them a command.
inline void command_lanes(uint8_t lanes, uint8_t kind, uint32_t value, Queue queues[kLanes]) {
  SNN_INLINE();
send_lane_command:
  for (uint8_t index = 0; index < 2; ++index) {
    SNN_PIPELINE(2);
    const Token token = {true, false, index ? kind : uint8_t(0), 0, 0, 0, 0, index ? value : 0};
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      if (lane < lanes) queues[lane].write(token);
    }
  }
  SNN_FENCE();
}

//   ddr, size        the tables buffer, and its words
//   commands, loads  from `control`: what to do, and the tables and pixels to load
//   accesses         from `walk`
//   queues           to each lane
//   faults           gets the Fault bits that it met
inline void deliver(TablesPort ddr, uint32_t size, hls::stream<DeliverCommand>& commands,
                    Words& loads, hls::stream<Access>& accesses, Queue queues[kLanes],
                    uint32_t& faults) {
  static TableRam tables;
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = tables type = complete dim = 1)
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = tables type = complete dim = 2)
#if SNN_URAM_TABLES
  SNN_PRAGMA(HLS BIND_STORAGE variable = tables type = ram_s2p impl = uram latency = 2)
#else
  SNN_PRAGMA(HLS BIND_STORAGE variable = tables type = ram_s2p impl = bram latency = 2)
#endif
  Pixel pixels[kLanes] = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = pixels type = complete)
  bool in_range = true;
  for (bool stop = false; !stop;) {
    const DeliverCommand command = take(commands);
    if (command.op == DeliverCommand::kLoadTables) {
      load_tables(tables, command, loads);
      continue;
    }
    if (command.op == DeliverCommand::kLoadPixels) {
      load_pixels(pixels, command.lanes, loads);
      continue;
    }
    if (command.op == DeliverCommand::kFeed) {
      const Lookup table = command.table.fields();
      in_range &= deliver_feed(tables, table, command.lanes, pixels, ddr, size, accesses, queues);
    }
    stop = command.op == DeliverCommand::kStop;
    const uint8_t kind = stop                                  ? Token::kStop
                         : command.op == DeliverCommand::kFeed ? Token::kReport
                                                               : Token::kDrain;
    command_lanes(command.lanes, kind, command.value, queues);
  }
  faults = in_range ? 0 : kFaultReadOutOfRange;
}

}  // namespace snn
