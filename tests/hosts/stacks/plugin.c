// Built with several values of FRAME_BYTES: the same return address, with another unwind rule.
#ifndef FRAME_BYTES
#define FRAME_BYTES 256
#endif

void plugin_call(void (*callback)(const char *), const char *label) {
  char bytes[FRAME_BYTES];
  callback(label);
  __asm__ volatile("" : : "r"(bytes) : "memory");
}
