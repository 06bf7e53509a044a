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

inline void stage_head(TableRam& tables, const Lookup& table, uint8_t lanes, const uint64_t* from,
                       uint16_t words) {
  TableWriter writer = {uint16_t(table.head_base), 0};
  SNN_BURST(from, words);
stage_head_words:
  for (uint16_t index = 0; index < words; ++index) {
    SNN_PIPELINE(4);
    writer.put(tables, lanes, from[index]);
  }
}

// Sends the lanes the on-chip words of one access or, with `more`, of the rest of the feed.
//
//   tables, table    the lanes' memories, and where the feed's records lie in them
//   lanes            how many are in use
//   ahead, accesses  the next access, and those after it
//   access, cursors  get the last access that was sent, and each lane's termination point in it
inline void send_heads(TableRam& tables, const Lookup& table, uint8_t lanes, bool more,
                       Access& ahead, hls::stream<Access>& accesses, Access& access,
                       Cursor cursors[kLanes], Queue queues[kLanes]) {
  SNN_INLINE();
  uint8_t index = 0;
  bool fresh = true;
send_head_words:
  for (bool done = false; !done;) {
    SNN_ACROSS_LANES(36);
    // A free-running pipeline must know in its first stage whether it reads: so only a flag
    // decides.
    if (fresh) {
      access = ahead;
      ahead = accesses.read();
    }
    const uint16_t record = table.staged ? uint16_t(0) : uint16_t(access.record);
    const uint16_t address = uint16_t(table.head_base + record * table.head + index);
    const uint8_t bank = bank_of(address), entry_word = (index - table.histogram) & 63;
    const Token common = common_token(table, access, entry_word);
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      const uint64_t word = tables[lane][bank][address % kBankWords];
      Token token = common;
      if (index < table.histogram) {
        const uint32_t draw = cluster_draw(access.spike.draw, uint8_t(word >> kClusterAt));
        read_histogram(cursors[lane], word, fresh, table.bins,
                       table.independent ? mix(draw) : draw);
      } else if (fill_token(token, cursors[lane], entry_word, word) && lane < lanes &&
                 !access.end) {
        SNN_IF_SYNCHRONOUS(table.form != kFormSorted, synapses_in(token));
        queues[lane].write(token);
      }
    }
    fresh = wraps(index, table.head);
    done = access.end || (fresh && !more);
  }
  SNN_FENCE();
}

// Returns false if a record lies outside the buffer.
inline bool deliver_feed(TableRam& tables, const Lookup& table, uint8_t lanes, const uint64_t* ddr,
                         uint32_t size, hls::stream<Access>& accesses, Queue queues[kLanes]) {
  SNN_INLINE();
  Cursor cursors[kLanes] = {};
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = cursors type = complete)
  const bool all_on_chip = table.head > 0 && table.tail == 0 && !table.staged;
  const uint16_t staged = table.staged ? uint16_t(table.head * lanes) : uint16_t(0);
  bool in_range = true;
  for (Access ahead = take(accesses), access = {}; !access.end;) {
    SNN_CYCLES(2);
    const uint32_t address = table.ddr_base + ahead.record * table.ddr_stride;
    if (staged && !ahead.end) {
      in_range &= within(size, address, staged);
      if (in_range) stage_head(tables, table, lanes, ddr + address, staged);
    }
    if (table.head > 0) {
      send_heads(tables, table, lanes, all_on_chip, ahead, accesses, access, cursors, queues);
    } else {
      access = ahead;
      ahead = take(accesses);
    }
    if (access.end) break;
    in_range &= fetch_tails(ddr, size, address + staged, table, lanes, access, cursors, queues);
  }
  return in_range;
}

// Ends the lanes' tokens, and gives them a command.
inline void command_lanes(uint8_t lanes, uint8_t kind, uint32_t value, Queue queues[kLanes]) {
  SNN_INLINE();
send_lane_command:
  for (uint8_t index = 0; index < 2; ++index) {
    SNN_PIPELINE(2);
    const Token token = {true, index ? kind : uint8_t(0), 0, 0, 0, 0, index ? value : 0};
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
      SNN_UNROLL();
      if (lane < lanes) queues[lane].write(token);
    }
  }
  SNN_FENCE();
}

//   ddr, size        the tables buffer, and its words
//   commands, loads  from `control`: what to do, and the words of tables to load
//   accesses         from `walk`
//   queues           to each lane
//   faults           gets the Fault bits that it met
inline void deliver(const uint64_t* ddr, uint32_t size, hls::stream<DeliverCommand>& commands,
                    Words& loads, hls::stream<Access>& accesses, Queue queues[kLanes],
                    uint32_t& faults) {
  static TableRam tables;
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = tables type = complete dim = 1)
  SNN_PRAGMA(HLS ARRAY_PARTITION variable = tables type = complete dim = 2)
  SNN_PRAGMA(HLS BIND_STORAGE variable = tables type = ram_s2p impl = bram latency = 2)
  bool in_range = true;
  for (bool stop = false; !stop;) {
    const DeliverCommand command = take(commands);
    if (command.op == DeliverCommand::kLoadTables) {
      load_tables(tables, command, loads);
      continue;
    }
    if (command.op == DeliverCommand::kFeed) {
      const Lookup table = command.table.fields();
      in_range &= deliver_feed(tables, table, command.lanes, ddr, size, accesses, queues);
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
