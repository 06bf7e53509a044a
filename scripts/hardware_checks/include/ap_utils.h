// A fence: what comes before it ends in an earlier clock cycle than what follows.
#pragma once

extern "C" void ap_wait();
