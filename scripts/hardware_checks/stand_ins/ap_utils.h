// For the testbench, where the order of the source is the only one.
#pragma once

inline void ap_wait() {}
