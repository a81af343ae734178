// Built with several values of FRAME_BYTES: the same return address, with another unwind rule.
#ifndef FRAME_BYTES
#define FRAME_BYTES 256
#endif

// The loader allocates this on each thread's first call.
static __thread volatile char calls[4096];

void plugin_call(void (*callback)(void)) {
  char bytes[FRAME_BYTES];
  calls[0]++;
  callback();
  __asm__ volatile("" : : "r"(bytes) : "memory");
}
