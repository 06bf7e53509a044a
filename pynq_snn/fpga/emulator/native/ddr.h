// The bandwidth that all ports share.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>

namespace native {

// Time is cut into slices, each with so many bytes to give. Processes may book them in any order.
class Ddr {
 public:
  void reset(double bytes_per_cycle) {
    bytes_per_cycle_ = bytes_per_cycle;
    slice_bytes_ = bytes_per_cycle * kSliceCycles;
    first_slice_ = 0;
    taken_.clear();
  }

  // Nothing will be booked before this cycle.
  void forget_before(uint64_t cycle) {
    const uint64_t slices = cycle / kSliceCycles - first_slice_;
    const uint64_t known = std::min<uint64_t>(slices, taken_.size());
    taken_.erase(taken_.begin(), taken_.begin() + static_cast<std::ptrdiff_t>(known));
    first_slice_ += slices;
  }

  // The cycle at which a transfer ends. A port moves a word in a cycle, and the memory whole lines.
  // For `opening` cycles before it, the memory opens a row and serves no port.
  uint64_t transfer(uint64_t cycle, uint64_t address, uint64_t words, uint64_t opening) {
    const uint64_t lines = (address % kLineWords + words + kLineWords - 1) / kLineWords;
    const double bytes = double(lines * kLineWords * 8) + double(opening) * bytes_per_cycle_;
    const double bytes_per_word = bytes / double(words);
    while (words > 0) {
      const size_t slice = static_cast<size_t>(cycle / kSliceCycles - first_slice_);
      if (slice >= taken_.size()) taken_.resize(slice + 1);
      const uint64_t cycles = kSliceCycles - cycle % kSliceCycles;
      const double affordable = std::max(0.0, slice_bytes_ - taken_[slice]) / bytes_per_word;
      const uint64_t moved = std::min({words, cycles, static_cast<uint64_t>(affordable)});
      taken_[slice] += double(moved) * bytes_per_word;
      words -= moved;
      cycle += words > 0 ? cycles : moved;
    }
    return cycle;
  }

 private:
  static constexpr uint64_t kSliceCycles = 64;
  static constexpr uint64_t kLineWords = 4;

  double bytes_per_cycle_ = 0, slice_bytes_ = 0;
  uint64_t first_slice_ = 0;
  std::deque<double> taken_;
};

}  // namespace native
