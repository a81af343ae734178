// A description for `heapward --thorough`, which has to compare it with those of other runs before
// it knows how to show it. base/hunt_record.h has the format.
#include "base/hunt_record.h"
#include "report/output/render.h"

void render_record(struct text *out, const struct description *description) {
  const struct identity *identity = &description->identity;
  if (description->topic == TOPIC_END) {
    text_format(out, RECORD_HEAD, description->kind[0], identity->bug, identity->damage, 0UL,
                identity->evidence);
    for (size_t field = 0; field < RECORD_FIELDS; field++) text_add_char(out, '\0');
  }
  if (description->topic != TOPIC_ERROR) return;
  int type = identity->is_uncertain            ? RECORD_UNCERTAIN
             : identity->moment == FOUND_LATER ? RECORD_LATER
                                               : RECORD_EXACT;
  text_format(out, RECORD_HEAD "%c", type, identity->bug, identity->damage, identity->site,
              identity->evidence, '\0');
  text_format(out, "%s%c", description->kind, '\0');
  text_add_place(out, description);
  text_add_char(out, '\0');
  render_plain(out, description, true);
  text_add_char(out, '\0');
  render_json(out, description);
  text_add_char(out, '\0');
}
