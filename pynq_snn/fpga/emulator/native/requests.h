// A port whose reads are requested ahead of their use.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>

#include "ddr.h"
#include "model.h"

namespace native {

class Requests {
 public:
  void reset() { *this = Requests(); }
  bool empty() const { return unread_.empty(); }

  // `offset` is the first word's place in its buffer.
  void add(Ddr& ddr, uint64_t cycle, const uint64_t* first, uint64_t offset, uint64_t words) {
    // Past this many, Vitis's adapter would stall the loop that has to read them.
    if (unread_.size() >= snn::kAdapterRequests / 2) fail("deadlock", "requests too far ahead");
    const bool scattered = first != next_;
    next_ = first + words;
    if (scattered && !timing.overlapped_reads) cycle = std::max(cycle, port_free_);
    unread_.push_back({first, words, 0});
    for (uint64_t done = 0; done < words; done += snn::kLongestBurst) {
      const uint64_t length = std::min<uint64_t>(words - done, snn::kLongestBurst);
      // The port accepts a burst when its oldest has ended.
      uint64_t& oldest = ends_[bursts_++ % kOutstanding];
      const uint64_t opening = scattered && done == 0 ? timing.row_miss_cycles : 0;
      const uint64_t start =
          std::max(std::max(cycle, oldest) + timing.ddr_latency, port_free_ + opening);
      oldest = port_free_ = ddr.transfer(start, offset + done, length, opening);
    }
    unread_.back().cycle = port_free_ - words;
  }

  // Moves the clock on to the word's arrival.
  uint64_t read(uint64_t& clock) {
    if (unread_.empty()) fail("deadlock", "reads a word of DDR that it has not requested");
    Request& request = unread_.front();
    clock = std::max(clock, request.cycle++);
    const uint64_t word = *request.next++;
    if (--request.words == 0) unread_.pop_front();
    return word;
  }

 private:
  // UG585: the reset value of an HP port's AFI_RDCHAN_ISSUINGCAP.
  static constexpr uint64_t kOutstanding = 8;

  struct Request {
    const uint64_t* next;
    uint64_t words, cycle;
  };

  std::deque<Request> unread_;
  const uint64_t* next_ = nullptr;
  uint64_t ends_[kOutstanding] = {}, bursts_ = 0, port_free_ = 0;
};

}  // namespace native
