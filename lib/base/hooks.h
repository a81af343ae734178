// The only calls that go from a lower layer to a higher one. Each leads to the program, which has
// asked for it.
#pragma once

#include "base/compiler.h"

struct error_notice;

// Runs after each report of an error and before on_error takes effect, on the stack of the thread
// that found it, perhaps in a signal handler. It may allocate, and must return. It is not called
// for an error of its own.
typedef void error_hook(const struct error_notice *notice);

// Runs on the slow path of an allocation, and may allocate and free.
typedef void deferred_free_hook(bool force, unsigned long long heartbeat, void *argument);

// The library that the program was linked with, if some of its functions still allocate.
struct foreign_allocator {
  bool (*owns)(const void *pointer);
  size_t (*size_of)(const void *pointer);
  void (*release)(void *pointer);
};

enum listener { LISTENER_HEAPWARD, LISTENER_MIMALLOC, LISTENER_COUNT };

// Each function is stored with release and loaded with acquire, so that its argument is there.
struct hooks {
  error_hook *on_error[LISTENER_COUNT];
  deferred_free_hook *deferred_free;
  void *deferred_free_argument;
  const struct foreign_allocator *foreign;
};

extern HIDDEN struct hooks hooks;

// NULL removes it.
void hooks_set_deferred_free(deferred_free_hook *hook, void *argument);
