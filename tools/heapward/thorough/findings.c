#include "heapward/thorough/findings.h"

#include "base/hunt_record.h"

#include <string.h>

static void free_text(struct finding *finding) {
  free(finding->kind);
  free(finding->place);
  free(finding->text);
  free(finding->json);
}

static bool parse_head(const char *head, struct finding *finding) {
  uint64_t *const numbers[] = {&finding->bug, &finding->damage, &finding->site, &finding->evidence};
  finding->type = head[0];
  char *at = (char *)head + (head[0] != '\0');
  for (size_t i = 0; i < COUNT_OF(numbers); i++) {
    if (*at != ' ') return false;
    *numbers[i] = strtoull(at, &at, 16);
  }
  return *at == '\0';
}

// A record that was cut short, as by a full disk, is passed over.
static bool read_record(FILE *log, struct finding *finding) {
  char *fields[RECORD_FIELDS] = {NULL};
  size_t count = 0;
  for (size_t capacity = 0; count < RECORD_FIELDS; capacity = 0) {
    if (getdelim(&fields[count], &capacity, '\0', log) <= 0) break;
    if (count > FIELD_HEAD || parse_head(fields[count], finding)) {
      count++;
    } else {
      free(fields[count]);
      fields[count] = NULL;
    }
  }
  free(fields[FIELD_HEAD]);
  finding->kind = fields[FIELD_KIND];
  finding->place = fields[FIELD_PLACE];
  finding->text = fields[FIELD_TEXT];
  finding->json = fields[FIELD_JSON];
  if (count < RECORD_FIELDS) free_text(finding);
  return count == RECORD_FIELDS;
}

static struct finding *find_same(const findings *all, const struct finding *new) {
  for (struct finding *old = all->items; old < all->items + all->count; old++)
    if (old->bug == new->bug && (old->type != RECORD_UNCERTAIN || new->type != RECORD_UNCERTAIN ||
                                 old->evidence == new->evidence))
      return old;
  for (struct finding *old = all->items; new->damage &&old < all->items + all->count; old++)
    if (old->damage == new->damage && (old->type == RECORD_LATER || new->type == RECORD_LATER))
      return old;
  return NULL;
}

static void merge(struct finding *old, struct finding *new) {
  // Forked processes share their junk, so only another run is a second witness.
  if (old->type == RECORD_UNCERTAIN && new->type == RECORD_UNCERTAIN &&
      old->run != new->run &&new->evidence)
    old->type = RECORD_EXACT;
  bool is_better = new->type == RECORD_EXACT &&
                   (old->type != RECORD_EXACT || (new->is_trusted && !old->is_trusted));
  bool is_trusted = old->is_trusted || new->is_trusted;
  free_text(is_better ? old : new);
  if (is_better) *old = *new;
  old->is_trusted = is_trusted;
  old->run = new->run;
}

struct reach findings_read(findings *all, FILE *log, unsigned run, bool is_aligned) {
  struct reach reach = {0};
  clearerr(log);
  for (struct finding new = {.run = run, .is_trusted = is_aligned}; read_record(log, &new);) {
    struct finding *old = find_same(all, &new);
    if (new.type == RECORD_CRASH || new.type == RECORD_EXIT) {
      reach.processes++;
      reach.crashes += new.type == RECORD_CRASH;
      reach.guarded_blocks += new.bug;
      reach.blocks += new.bug + new.damage;
      reach.stacks += new.evidence;
      free_text(&new);
    } else if (old) {
      merge(old, &new);
    } else {
      *ARRAY_APPEND(*all) = new;
    }
  }
  return reach;
}

bool finding_is_of_address(const struct finding *finding) {
  static const char *const others[] = {"heap-use-after-free", "double-free",
                                       "alloc-dealloc-mismatch", "new-delete-type-mismatch"};
  for (size_t i = 0; i < COUNT_OF(others); i++)
    if (strcmp(finding->kind, others[i]) == 0) return false;
  return true;
}

bool finding_is_bug(const struct finding *finding) {
  return finding->is_trusted && finding->type != RECORD_UNCERTAIN;
}

void findings_free(findings *all) {
  for (size_t i = 0; i < all->count; i++) free_text(&all->items[i]);
  free(all->items);
}
