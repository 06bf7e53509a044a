// Finds a word of DDR that one dataflow region reads after writing it.
//
// Nothing orders such a read after the write, so on a board it could see either value. Here both
// take effect at once, and the result alone would not show it.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>

namespace native {

class Races {
 public:
  struct Burst {
    const uint64_t* first;
    uint64_t words, cycle;
  };

  void clear() {
    reads_.clear();
    writes_.clear();
    longest_write_ = 0;
  }

  void add_read(const Burst& burst) { reads_.push_back(burst); }

  // Returns the write's cycle, which stays in place until `any` or `clear`.
  uint64_t* add_write(const Burst& burst) {
    longest_write_ = std::max(longest_write_, burst.words);
    writes_.push_back(burst);
    return &writes_.back().cycle;
  }

  bool any() {
    std::sort(writes_.begin(), writes_.end(),
              [](const Burst& a, const Burst& b) { return start(a) < start(b); });
    for (const Burst& read : reads_) {
      auto write = std::partition_point(writes_.begin(), writes_.end(), [&](const Burst& each) {
        return start(each) + longest_write_ <= start(read);
      });
      for (; write != writes_.end() && start(*write) < stop(read); ++write) {
        if (stop(*write) > start(read) && write->cycle <= read.cycle) return true;
      }
    }
    return false;
  }

 private:
  static uint64_t start(const Burst& burst) { return uintptr_t(burst.first) / 8; }
  static uint64_t stop(const Burst& burst) { return start(burst) + burst.words; }

  std::deque<Burst> reads_, writes_;
  uint64_t longest_write_ = 0;
};

}  // namespace native
