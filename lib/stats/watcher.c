#include "stats/watcher.h"

#include "base/options.h"
#include "base/os/os.h"
#include "base/text.h"
#include "stats/format.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>

// A signal restarts the wait, so a fast timer could otherwise prolong it for ever.
enum { MOST_INTERRUPTIONS = 1000 };

static long call_patiently(long number, long connection, void *buffer, size_t size) {
  long result = -EINTR;
  for (int i = 0; result == -EINTR && i < MOST_INTERRUPTIONS; i++)
    result = OS_CALL(number, connection, buffer, size);
  return result;
}

void watcher_announce(void) {
  if (options.watcher == 0) return;
  long connection = OS_CALL(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (os_failed(connection)) return;
  struct timeval patience = {.tv_sec = WATCHER_PATIENCE_SECONDS};
  OS_CALL(SYS_setsockopt, connection, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
  OS_CALL(SYS_setsockopt, connection, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);

  struct sockaddr_un address = {.sun_family = AF_UNIX};
  struct text name = text_in(address.sun_path + 1, sizeof address.sun_path - 1);
  text_format(&name, WATCHER_SOCKET, options.watcher);
  size_t size = offsetof(struct sockaddr_un, sun_path) + 1 + name.length;
  char nothing = 0;
  if (call_patiently(SYS_connect, connection, &address, size) == 0)
    call_patiently(SYS_read, connection, &nothing, sizeof nothing);
  OS_CALL(SYS_close, connection);
}
