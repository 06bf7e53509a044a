// Where an event's synapses lie: which blocks of the tile it reaches, through which records.
//
// A dense projection is the case of 1 x 1 maps; pooling and identity have narrow channel ranges.
#pragma once

#include "messages.h"

namespace snn {

// Along one axis: the first tap's share of the record, its block and its pivot, and the taps.
struct Reach {
  uint32_t record, block, pivot, taps;
};

inline Reach reach_along(const Axis& axis, uint32_t cell) {
  SNN_INLINE();
  const uint32_t shifted = cell + axis.shift;
  const Division at = divide(shifted, axis.period, axis.reciprocal);
  const uint32_t block = smaller(at.quotient, axis.blocks - 1) & 0x1FFF;
  const uint32_t first_tap = at.quotient - block;
  const uint32_t stop_tap = smaller(axis.taps - (at.remainder >= axis.cut), at.quotient + 1);
  // A cell before the tile wraps round to a large number.
  const bool reaches = shifted >> kLabelBits == 0 && first_tap < stop_tap;
  const uint32_t seen = (shifted - block * axis.period) & kLabelMask;
  // It matters only in an interleaved block, whose pixels all fit these bits.
  const uint32_t pivot = at.remainder >> axis.stride_shift & low_bits(kPixelBits);
  return {seen * axis.cell_records, block, pivot, reaches ? stop_tap - first_tap : 0};
}

// A fan-out with no rows or no columns misses the tile.
inline FanOut locate(const Geometry& geometry, uint32_t label, int32_t amount, uint32_t draw) {
  SNN_INLINE();
  const Shape& shape = geometry.shape;
  const Division by_width = divide(label, shape.width, shape.width_reciprocal);
  const Division by_height = divide(by_width.quotient, shape.height, shape.height_reciprocal);
  const uint32_t channel = by_height.quotient - shape.first_channel;
  const Reach down = reach_along(geometry.vertical, by_height.remainder);
  const Reach across = reach_along(geometry.horizontal, by_width.remainder);
  const uint32_t record = ((channel & kLabelMask) >> shape.channel_shift) * shape.channel_records +
                          down.record + across.record;
  const Target target = {uint16_t(down.block), uint16_t(across.block),
                         Pixel(down.pivot << kPixelBits | across.pivot),
                         uint8_t(channel & shape.slot_mask), amount};
  const Access first = {false, record, draw, target};
  const uint16_t rows = uint16_t(channel < shape.channels ? down.taps : 0);
  const uint16_t columns = uint16_t(across.taps);
  return {first, rows, columns, rows > 1, columns > 1};
}

}  // namespace snn
