// Stands in for the vendor's hls::burst_maxi, for reading, with the timing of an HP port.
#pragma once

#include "model.h"

namespace hls {

template <typename T>
class burst_maxi {
 public:
  burst_maxi(T* buffer) : buffer_(buffer) {}

  void read_request(size_t offset, unsigned words) { native::request(buffer_ + offset, words); }
  T read() { return native::read_requested(); }

 private:
  const T* buffer_;
};

}  // namespace hls
