// The native meaning of each directive of hls/common/platform.h.
#pragma once

#include <algorithm>

#include "hls_stream.h"
#include "model.h"

#define SNN_PRAGMA(text)
#define SNN_PIPELINE(stages) const native::Iteration snn_iteration(__COUNTER__ + 1, stages)
#define SNN_FREE_RUNNING(stages) SNN_PIPELINE(stages)
#define SNN_FENCE() native::sequential(1)
#define SNN_CYCLES(cycles) native::sequential(cycles)
#define SNN_BURST(pointer, words) native::burst(pointer, words)
#define SNN_DEPTH(name, entries) native::declare(name, #name, entries)
#define SNN_DATAFLOW() native::Region snn_region
#define SNN_PROCESS(function, ...) snn_region.add(#function, [&] { function(__VA_ARGS__); })

#define SNN_IF_NARROW(updates) \
  (native::timing.narrow_lanes ? native::one_update_per_cycle(updates) : void())
#define SNN_IF_SYNCHRONOUS(wide, updates) \
  (native::timing.synchronous_lanes ? native::wait_for_slowest_lane(wide, updates) : void())
#define SNN_OFF_CHIP(entries) (native::report->off_chip_entries += (entries))

namespace native {

template <typename T>
void declare(hls::stream<T>& stream, const char* name, size_t depth) {
  stream.declare(name, depth);
}

template <typename T, size_t kCount>
void declare(T (&streams)[kCount], const char* name, size_t depth) {
  for (T& stream : streams) declare(stream, name, depth);
}

inline void one_update_per_cycle(uint32_t updates) {
  if (updates > 1) {
    current->clock += updates - 1;
    current->busy += updates - 1;
  }
}

// Holds an iteration's work back until every lane has finished the last one's, and books its own.
inline void wait_for_slowest_lane(bool wide, uint32_t updates) {
  Process& process = *current;
  if (process.lanes_booked != process.iteration) {
    process.clock = std::max(process.clock, process.lanes_free);
    process.lanes_booked = process.iteration;
  }
  const uint32_t cycles = wide && !timing.narrow_lanes ? 1 : updates;
  process.lanes_free = std::max(process.lanes_free, process.clock + cycles);
}

// What `memory[index]` gives: it reads when it is converted, and writes when it is assigned to.
template <typename Memory, typename T>
struct Element {
  Memory& memory;
  size_t index;
  operator T() const { return memory.read(index); }
  void operator=(const T& value) const { memory.write(index, value); }
  void operator=(const Element& other) const { memory.write(index, other); }
};

// Checks the addresses and the ports of a simple dual-port RAM.
template <typename Memory, typename T, uint32_t kSize>
class Ports {
 public:
  Element<Memory, T> operator[](size_t index) {
    if (index >= kSize) fail("address", "indexes a RAM out of range");
    return {static_cast<Memory&>(*this), index};
  }

 protected:
  void use_read_port() {
    if (current->inside) use_port(last_read_, "a RAM's read port");
  }
  void use_write_port() {
    if (current->inside) use_port(last_write_, "a RAM's write port");
  }

 private:
  uint64_t last_read_ = 0, last_write_ = 0;
};

}  // namespace native

namespace snn {

template <typename T, uint32_t kSize>
class Ram : public native::Ports<Ram<T, kSize>, T, kSize> {
 public:
  T read(size_t index) {
    this->use_read_port();
    return cells_[index];
  }
  void write(size_t index, const T& value) {
    this->use_write_port();
    cells_[index] = value;
  }

 private:
  T cells_[kSize] = {};
};

// A write in a pipeline stays invisible for the next `write_latency` iterations.
template <typename T, uint32_t kSize>
class LateRam : public native::Ports<LateRam<T, kSize>, T, kSize> {
 public:
  T read(size_t index) {
    this->use_read_port();
    return visible(cells_[index]);
  }
  void write(size_t index, const T& value) {
    this->use_write_port();
    const native::Process& process = *native::current;
    Cell& cell = cells_[index];
    cell = {value, visible(cell), process.inside ? process.iteration : 0};
  }

 private:
  struct Cell {
    T newest, stale;
    uint64_t written;
  };

  static T visible(const Cell& cell) {
    const native::Process& process = *native::current;
    const bool late = process.iteration - cell.written <= native::timing.write_latency;
    return late && process.inside ? cell.stale : cell.newest;
  }

  Cell cells_[kSize] = {};
};

}  // namespace snn
