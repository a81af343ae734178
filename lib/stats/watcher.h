// The option `watcher`: a tool that has started the program wants to see every process of it,
// however short its life.
#pragma once

// Call it once a new shared region has its header. Returns when the tool has mapped the region, at
// once if there is no such tool, and after WATCHER_PATIENCE_SECONDS if it does not answer.
void watcher_announce(void);
