#include "api/traffic.h"

#include "api/start.h"
#include "base/private_pool.h"

THREAD_LOCAL struct traffic thread_traffic;

struct traffic *traffic_watch(void) {
  if (!thread_ensure()) return NULL;
  fast_size_limit = 0;
  fast_owner = NULL;
  return &thread_traffic;
}
