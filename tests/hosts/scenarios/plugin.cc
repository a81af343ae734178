// C++ that throws, is cancelled, and trades blocks with its host and with libc.
#include "host.h"

#include <malloc.h>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

void throw_from(int depth) {
  std::vector<std::string> held(3, std::string(100, 'x'));
  if (depth == 0) throw std::runtime_error(held[0]);
  throw_from(depth - 1);
}

void *allocate_until_cancelled(void *count) {
  std::unique_ptr<int, void (*)(int *)> guard(static_cast<int *>(count), [](int *n) { ++*n; });
  for (;;) {
    std::string held(200, 'x');
    pthread_testcancel();
  }
}

} // namespace

extern "C" {

void throw_and_cancel() {
  int caught = 0, cleaned = 0;
  for (int i = 0; i < 20; i++) {
    pthread_t thread = start(allocate_until_cancelled, &cleaned);
    try {
      throw_from(i);
    } catch (const std::runtime_error &error) {
      caught += strlen(error.what()) == 100;
    }
    CHECK(pthread_cancel(thread) == 0 && join(thread) == PTHREAD_CANCELED);
  }
  CHECK(caught == 20 && cleaned == 20);
}

// The strings are made in the runtime and destroyed here, and the other way round.
char *trade(char *from_host) {
  CHECK(malloc_usable_size(from_host) >= 100);
  check_and_free(static_cast<char *>(realloc(from_host, 5000)), 100);
  free(strdup("from libc"));
  std::ostringstream stream;
  stream << std::string(100, 'x');
  std::string text = stream.str();
  text.append(1000, 'y');
  return filled(200);
}
}
