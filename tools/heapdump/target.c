#include "heapdump/target.h"

void target_open(struct target *target, const char *operand) {
  struct failure failure;
  if (!source_open(&target->source, operand, &failure)) die(&failure);
  target_summarise(target);
}

void target_summarise(struct target *target) {
  target->summary = (struct summary){.namer = NULL};
  summarise(&target->summary, &target->source,
            namer_open(&target->source.snapshot, target->source.pid));
}

void target_close(struct target *target) {
  namer_close(target->summary.namer);
  summary_release(&target->summary);
  source_close(&target->source);
}
