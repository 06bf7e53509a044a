// What a kernel may use of an m_axi port whose bursts it requests itself.
#pragma once

namespace hls {

template <typename T>
struct burst_maxi {
  void read_request(unsigned offset, unsigned words);
  T read();
};

}  // namespace hls
