// For the testbench, since the hls4ml wheel lacks AMD's header. It fails on what would hang.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <deque>
#include <memory>

namespace hls {

template <typename T>
class burst_maxi {
 public:
  burst_maxi(T* first) : data(first), requested_(new Requested) {}

  void read_request(size_t offset, unsigned words) {
    if (words == 0) fail("a burst of no words is requested");
    for (size_t word = 0; word < words; ++word) requested_->offsets.push_back(offset + word);
  }

  T read() {
    if (requested_->offsets.empty()) fail("a word is read that was not requested");
    const size_t offset = requested_->offsets.front();
    requested_->offsets.pop_front();
    return data[offset];
  }

  T* data;

 private:
  static void fail(const char* problem) {
    std::fprintf(stderr, "hls::burst_maxi: %s\n", problem);
    std::_Exit(1);
  }

  struct Requested {
    std::deque<size_t> offsets;
    ~Requested() {
      if (!offsets.empty()) fail("requested words are left unread");
    }
  };
  std::shared_ptr<Requested> requested_;
};

}  // namespace hls
