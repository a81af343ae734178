// Fuzzes sequences of allocator calls, against the model.
#include "../core/model.h"

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size) {
  static struct model model;
  harness_start();
  for (size_t at = 0; at + MODEL_STEP_BYTES <= size; at += MODEL_STEP_BYTES)
    model_step(&model, load_word((uintptr_t)bytes + at));
  model_check(&model);
  model_clear(&model);
  return 0;
}
