// Steps through the blocks that each event reaches: one access in each cycle.
#pragma once

#include "messages.h"

namespace snn {

inline void walk_feed(const Walk& steps, hls::stream<FanOut>& fan_outs,
                      hls::stream<Access>& accesses) {
  SNN_INLINE();
  // What is left of the fan-out, from the start of the current row, and of that row.
  FanOut ahead = take(fan_outs), rest = {};
  Access access = {};
  uint16_t columns = 0;
  bool wide = false, fresh = true;
walk_blocks:
  while (!access.end) {
    SNN_PIPELINE(4);
    if (wide) {
      fresh = columns == 2 && !rest.tall;
      wide = columns != 2;
      --columns;
      access.record += steps.right_records;
      --access.target.column;
    } else {
      rest.tall = rest.rows != 2;
      --rest.rows;
      rest.first.record += steps.down_records;
      --rest.first.target.row;
      if (fresh) {
        rest = ahead;
        ahead = fan_outs.read();
      }
      access = rest.first;
      columns = rest.columns;
      wide = rest.wide;
      fresh = !wide && !rest.tall;
    }
    accesses.write(access);
  }
  SNN_FENCE();
  send(accesses, access);
}

//   commands  from `control`: each feed's steps from one block to the next
//   fan_outs  from `decode`
//   accesses  to `deliver`: a record of the table, and the block that it is for
inline void walk(hls::stream<WalkCommand>& commands, hls::stream<FanOut>& fan_outs,
                 hls::stream<Access>& accesses) {
  for (bool stop = false; !stop;) {
    const WalkCommand command = take(commands);
    stop = command.stop;
    if (!stop) walk_feed(command.walk.fields(), fan_outs, accesses);
  }
}

}  // namespace snn
