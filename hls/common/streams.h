// Uses of streams outside a pipelined loop, and the counters of loops that must meet the clock.
#pragma once

#include "platform.h"

namespace snn {

// Vitis may swap accesses to different streams, or join them in one state, where each waits for the
// other. Either can deadlock, so a fence follows every access and every pipelined loop.
template <typename T>
inline void send(hls::stream<T>& to, const T& value) {
  SNN_INLINE();
  to.write(value);
  SNN_FENCE();
}

template <typename T>
inline T take(hls::stream<T>& from) {
  SNN_INLINE();
  const T value = from.read();
  SNN_FENCE();
  return value;
}

// Counts from 0 to `limit` - 1 and round again, and says when it wraps. The comparison runs beside
// the adder, not after it.
template <typename T>
inline bool wraps(T& counter, uint32_t limit) {
  SNN_INLINE();
  const bool last = counter == T(limit - 1);
  counter = last ? T(0) : T(counter + 1);
  return last;
}

}  // namespace snn
