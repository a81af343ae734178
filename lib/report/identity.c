#include "report/identity.h"

#include "report/output/symbolizer.h"
#include "stats/format.h"
#include "trace/modules.h"
#include "trace/store.h"

enum { FRAMES_COMPARED = 4 };

struct stack telling_frames(struct stack here) {
  while (here.depth > 1 && frame_is_in_libc(here.frames[0])) {
    here.frames++;
    here.depth--;
  }
  here.depth = (uint32_t)min_size(here.depth, FRAMES_COMPARED);
  return here;
}

static uint64_t hash_text(uint64_t hash, const char *text) {
  for (; *text; text++) hash = hash_word(hash, (uint8_t)*text);
  return hash_word(hash, 0);
}

static uint64_t hash_frame(uint64_t hash, uint64_t frame) {
  struct frame_name name = frame_name(frame);
  if (!name.line[0])
    return frame_module(frame) == 0
               ? hash // generated code is at another address in each run
               : hash_word(hash_word(hash, module_by_number(frame_module(frame)).fingerprint),
                           frame_address(frame));
  do hash = hash_text(hash_text(hash, name.file), name.line);
  while (frame_name_next(&name));
  return hash;
}

struct identity identity_of(const struct error *error, struct stack here) {
  struct identity identity = {.moment = error->moment, .is_uncertain = error->is_uncertain};
  if (error->block.allocated_by.stack)
    identity.site = stack_by_id(error->block.allocated_by.stack).site_id;
  if (identity.site && error->access == ACCESS_WRITE)
    identity.damage = hash_word(identity.site, error->kind);
  identity.bug = hash_word(1, error->kind);
  if (goes_by_block(error)) {
    identity.bug = hash_word(identity.bug, identity.site);
    return identity;
  }
  if (error->moment == FOUND_LATER) identity.bug = hash_word(identity.bug, error->block.size);
  struct stack stack = telling_frames(here);
  symbolizer_begin();
  symbolizer_want(stack.frames, stack.depth);
  symbolizer_resolve();
  for (uint32_t i = 0; i < stack.depth; i++)
    identity.bug = hash_frame(identity.bug, stack.frames[i]);
  // Chance may repeat a few bytes of junk from the same place, but hardly at the same offset.
  if (error->is_uncertain && error->kind == ERROR_UNWRITTEN)
    identity.evidence = 1 + error->address - error->source.start;
  return identity;
}
