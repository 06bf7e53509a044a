// Stands in for the vendor's hls::stream, with the declared depth and the timing of a real FIFO.
#pragma once

#include <vector>

#include "model.h"

namespace hls {

template <typename T>
class stream {
 public:
  explicit stream(const char* name = "") : name_(name), slots_(2) {}
  stream(const stream&) = delete;

  void declare(const char* name, size_t depth) {
    name_ = name;
    slots_.resize(depth);
  }
  void connect_to_dma() { from_dma_ = true; }

  T read() {
    native::Process& process = begin_use(last_read_);
    if (from_dma_) return dma_word(static_cast<T*>(nullptr));
    while (size_ == 0) sleep();
    Slot& slot = slots_[head_];
    if (process.clock < slot.cycle) process.clock = slot.cycle;
    slot.cycle = process.clock + 1;
    if (++head_ == slots_.size()) head_ = 0;
    --size_;
    --native::entries_in_flight;
    wake_other();
    return slot.value;
  }

  void write(const T& value) {
    native::Process& process = begin_use(last_write_);
    if (native::timing.holds_writes && process.inside) {
      process.held.push_back({process.iteration + process.stages, [this, value] { push(value); }});
    } else {
      push(value);
    }
  }

 private:
  struct Slot {
    T value{};
    // From when the entry can be read or, once it has been, written again.
    uint64_t cycle = 0;
  };

  static uint64_t dma_word(uint64_t*) { return native::read_command(); }
  static T dma_word(void*) { return T{}; }

  void push(const T& value) {
    native::Process& process = *native::current;
    while (size_ == slots_.size()) sleep();
    Slot& slot = slots_[tail_];
    // A pipeline writes in its last stage, and stalls as a whole until there is room.
    if (process.clock + process.stages < slot.cycle) process.clock = slot.cycle - process.stages;
    slot.cycle = process.clock + process.stages + 1;
    slot.value = value;
    if (++tail_ == slots_.size()) tail_ = 0;
    ++size_;
    ++native::entries_in_flight;
    wake_other();
  }

  native::Process& begin_use(uint64_t& last) {
    native::Process& process = *native::current;
    if (process.inside) {
      native::use_port(last, name_);
    } else {
      native::sequential(1);
    }
    return process;
  }

  void sleep() {
    sleeper_ = native::current;
    native::wait(name_);
  }

  void wake_other() {
    if (sleeper_) native::wake(sleeper_);
    sleeper_ = nullptr;
  }

  const char* name_;
  std::vector<Slot> slots_;
  size_t head_ = 0, tail_ = 0, size_ = 0;
  uint64_t last_read_ = 0, last_write_ = 0;
  native::Process* sleeper_ = nullptr;
  bool from_dma_ = false;
};

}  // namespace hls
