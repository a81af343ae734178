#include "inspect/inspection.h"

#include "inspect/access.h"
#include "snapshot/core/core.h"
#include "symbols/resolver.h"

#include <string.h>
#include <unistd.h>

#define COPY_PRINTABLE(to, from) copy_printable(to, sizeof(to), from, sizeof(from))

// What every row is made from.
struct context {
  struct inspection *inspection;
  const struct answers *answers;
  const struct summary *summary;
};

static struct stack stack_of(struct context context, uint64_t number, uint64_t *site) {
  struct stack stack = {.stride = 1, .resolver = context.summary->resolver};
  if (number == 0 || number > context.answers->stack.count) return stack;
  const struct answer_stack *record = &context.answers->stack.items[number - 1];
  stack.frames = record->frames;
  stack.depth = MIN(record->depth, ANSWER_FRAMES);
  if (site) *site = record->site;
  return stack;
}

static struct block_row block_of(struct context context, const struct answer_block *record) {
  static const char *const allocators[] = {"malloc", "operator new", "operator new[]"};
  bool is_live = record->state == BLOCK_LIVE;
  struct block_row row = {.address = record->start,
                          .size = record->size,
                          .state = is_live ? "live" : "freed",
                          .allocator = is_live && !record->busy
                                           ? allocators[record->family % COUNT_OF(allocators)]
                                           : NULL,
                          .is_live = is_live,
                          .guarded = record->guarded,
                          .quarantined = record->quarantined,
                          .tid = record->tid ? record->tid : UNKNOWN,
                          .free_tid = record->free_tid ? record->free_tid : UNKNOWN,
                          .free_stack = stack_of(context, record->free_stack, NULL),
                          .bytes = record->bytes};
  row.stack = stack_of(context, record->stack, &row.site);
  row.bytes.count = MIN(row.bytes.count, ANSWER_BYTES);
  return row;
}

static void read_blocks(struct context context) {
  struct inspection *inspection = context.inspection;
  for (size_t i = 0; i < context.answers->block.count; i++) {
    const struct answer_block *record = &context.answers->block.items[i];
    inspection->is_in_heap = record->state != BLOCK_OUTSIDE_HEAP;
    if (record->start) *ARRAY_APPEND(inspection->blocks) = block_of(context, record);
  }
  for (size_t i = 0; i < context.answers->damage.count; i++) {
    const struct answer_damage *record = &context.answers->damage.items[i];
    struct damage_row *row = ARRAY_APPEND(inspection->damage);
    *row = (struct damage_row){record->address, record->length,
                               .block = block_of(context, &record->block)};
    COPY_PRINTABLE(row->kind, record->kind);
    COPY_PRINTABLE(row->summary, record->summary);
    COPY_PRINTABLE(row->rerun_options, record->rerun_options);
  }
}

static int worst_leak_first(const void *left, const void *right) {
  const struct leak_row *a = left;
  const struct leak_row *b = right;
  if (a->indirect != b->indirect) return COMPARE(a->indirect, b->indirect);
  return a->bytes != b->bytes ? COMPARE(b->bytes, a->bytes) : COMPARE(a->site, b->site);
}

static void read_leaks(struct context context) {
  struct inspection *inspection = context.inspection;
  struct leak_totals *leaked = &inspection->leaked;
  ARRAY_RESIZE(inspection->leaks, context.answers->site.count);
  for (size_t i = 0; i < inspection->leaks.count; i++) {
    const struct answer_site *record = &context.answers->site.items[i];
    struct leak_row *row = &inspection->leaks.items[i];
    *row = (struct leak_row){.key = i,
                             .kind = record->indirect ? "indirect" : "direct",
                             .indirect = record->indirect,
                             .bytes = record->bytes,
                             .blocks = record->blocks,
                             .example = record->example};
    row->stack = stack_of(context, record->stack, &row->site);
    *(row->indirect ? &leaked->indirect_blocks : &leaked->direct_blocks) += row->blocks;
    *(row->indirect ? &leaked->indirect_bytes : &leaked->direct_bytes) += row->bytes;
  }
  qsort(inspection->leaks.items, inspection->leaks.count, sizeof(struct leak_row),
        worst_leak_first);
}

struct site_key {
  uint64_t id;
  struct site_row *row;
};

typedef ARRAY_OF(struct site_key) site_index;

DEFINE_ORDER(by_id, struct site_key, id)

// Empty if the summary has only estimates.
static site_index index_exact_sites(const struct summary *summary) {
  site_index index = {.count = 0};
  ARRAY_RESIZE(index, summary->process.sample_bytes > 0 ? 0 : summary->sites.count);
  for (size_t i = 0; i < index.count; i++)
    index.items[i] = (struct site_key){summary->sites.items[i].id, &summary->sites.items[i]};
  qsort(index.items, index.count, sizeof *index.items, by_id);
  return index;
}

static struct site_row *find_site(const site_index *index, uint64_t id) {
  const struct site_key *found =
      bsearch(&(struct site_key){.id = id}, index->items, index->count, sizeof *found, by_id);
  return found ? found->row : NULL;
}

static void read_pinned(struct context context) {
  struct inspection *inspection = context.inspection;
  site_index index = index_exact_sites(context.summary);
  ARRAY_RESIZE(inspection->sites, context.answers->site.count);
  for (size_t i = 0; i < inspection->sites.count; i++) {
    const struct answer_site *record = &context.answers->site.items[i];
    struct site_row *row = &inspection->sites.items[i];
    *row = (struct site_row){.key = i,
                             .usage = {.allocations = UNKNOWN, .frees = UNKNOWN},
                             .profile = {UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN},
                             .pinned_bytes = record->pinned_bytes,
                             .pinned_pages = record->pinned_pages};
    row->stack = stack_of(context, record->stack, &row->id);
    const struct site_row *counted = find_site(&index, row->id);
    if (counted) row->usage = counted->usage;
    if (counted) row->profile = counted->profile;
    row->usage.live_blocks = record->blocks;
    row->usage.live_bytes = record->bytes;
    row->usage.share = ratio_of(record->bytes, inspection->totals.live_bytes);
  }
  free(index.items);
}

void inspection_share_leaks(const struct inspection *inspection, struct summary *summary) {
  site_index index = index_exact_sites(summary);
  for (size_t i = 0; i < index.count; i++) index.items[i].row->profile.leaked_bytes = 0;
  if (index.count > 0) summary->totals.profile.leaked_bytes = 0;
  for (size_t i = 0; index.count > 0 && i < inspection->leaks.count; i++) {
    const struct leak_row *leak = &inspection->leaks.items[i];
    struct site_row *site = find_site(&index, leak->site);
    (site ? site : summary->sites.items)->profile.leaked_bytes += leak->bytes;
    summary->totals.profile.leaked_bytes += leak->bytes;
  }
  free(index.items);
}

static struct chain_row chain_of(struct context context, const struct answer_chain *record) {
  static const char *const names[ROOT_KINDS] = {"global", "stack", "register", "mapping"};
  struct chain_row row = {.root = record->root % ROOT_KINDS,
                          .root_name = names[record->root % ROOT_KINDS],
                          .symbol_offset = UNKNOWN,
                          .tid = record->tid ? record->tid : UNKNOWN,
                          .address = record->address,
                          .mapping = record->mapping,
                          .blocks = record->blocks,
                          .bytes = record->bytes,
                          .length = record->length};
  const struct thread_row *thread = find_thread(context.summary, record->tid);
  if (thread) row.thread_name = thread->name;
  if (row.root != ROOT_GLOBAL) return row;
  const struct call *place = resolver_calls(context.summary->resolver, record->frame, &(size_t){0});
  row.symbol = place->function;
  row.module = place->module ? place->module->path : NULL;
  row.mapping = place->module ? place->module->load_bias : 0;
  if (row.symbol) row.symbol_offset = place->offset;
  return row;
}

static int compare_roots(const struct chain_row *a, const struct chain_row *b) {
  if (a->root != b->root) return COMPARE(a->root, b->root);
  if (a->tid != b->tid) return COMPARE(a->tid, b->tid);
  if (a->root != ROOT_GLOBAL) return COMPARE(a->mapping, b->mapping);
  return COMPARE(a->address - or_zero(a->symbol_offset), b->address - or_zero(b->symbol_offset));
}

static int by_root_then_length(const void *left, const void *right) {
  const struct chain_row *a = left;
  const struct chain_row *b = right;
  int order = compare_roots(a, b);
  if (order == 0) order = COMPARE(a->length, b->length);
  return order ? order : COMPARE(a->address, b->address);
}

// A register or a nameless mapping says the least.
static int most_telling_first(const void *left, const void *right) {
  const struct chain_row *a = left;
  const struct chain_row *b = right;
  int order = COMPARE(a->root >= ROOT_REGISTER, b->root >= ROOT_REGISTER);
  if (order == 0) order = COMPARE(b->bytes, a->bytes);
  if (order == 0) order = COMPARE(a->length, b->length);
  return order ? order : compare_roots(a, b);
}

static void merge_chains(struct inspection *inspection) {
  struct chain_row *chains = inspection->chains.items;
  qsort(chains, inspection->chains.count, sizeof *chains, by_root_then_length);
  size_t kept = 0;
  for (size_t i = 0; i < inspection->chains.count; i++) {
    if (kept == 0 || compare_roots(&chains[kept - 1], &chains[i]) != 0) {
      chains[kept++] = chains[i];
      continue;
    }
    chains[kept - 1].blocks += chains[i].blocks;
    chains[kept - 1].bytes += chains[i].bytes;
  }
  qsort(chains, inspection->chains.count = kept, sizeof *chains, most_telling_first);
}

static void read_chains(struct context context) {
  struct inspection *inspection = context.inspection;
  ARRAY_RESIZE(inspection->links, context.answers->link.count);
  struct link_row *links = inspection->links.items;
  for (size_t i = 0; i < inspection->links.count; i++) {
    const struct answer_link *record = &context.answers->link.items[i];
    links[i] = (struct link_row){record->position, record->start, record->size,
                                 .pointer_offset =
                                     record->position > 1 ? record->pointer_offset : UNKNOWN};
    links[i].stack = stack_of(context, record->stack, &links[i].site);
  }
  ARRAY_RESIZE(inspection->chains, context.answers->chain.count);
  for (size_t i = 0, next = 0; i < inspection->chains.count; i++) {
    struct chain_row *chain = &inspection->chains.items[i];
    *chain = chain_of(context, &context.answers->chain.items[i]);
    chain->links = links + next;
    for (; next < inspection->links.count && (chain->link_count == 0 || links[next].position > 1);
         next++)
      chain->link_count++;
  }
  merge_chains(inspection);
}

static bool ask(struct answers *answers, const struct source *source, struct question question,
                progress_listener *listener, struct message *failure) {
  const char *name = source->name;
  if (!source->core && !source->pid)
    return fail(failure, "%s holds figures but no blocks; give a process id or a core file", name);
  question.anchor = source->anchor;
  int target =
      source->core ? dup(source->core->descriptor) : access_process(source, &question, failure);
  char process[32];
  snprintf(process, sizeof process, "process %u", source->pid);
  if (!source->core) name = process;
  if (target < 0 && !source->core) return false;
  bool answered = question.anchor
                      ? inspector_ask(question, target, name, listener, answers, failure)
                      : fail(failure,
                             "%s is from a release of Heapward that does not show its "
                             "blocks; use 'stats', 'map' or 'sites'",
                             name);
  if (target >= 0) close(target);
  return answered;
}

bool inspect(struct inspection *inspection, const struct source *source,
             const struct summary *summary, struct question question, progress_listener *listener,
             struct message *failure) {
  const struct answers *answers = &inspection->answers;
  if (summary->errors.count > 0 && strstr(summary->errors.items->kind, "heap-buffer-"))
    question.overrun_block = summary->errors.items->block_start;
  if (!ask(&inspection->answers, source, question, listener, failure)) return false;
  inspection->totals = answers->end.items[0];
  for (size_t i = 0; i < answers->module.count; i++)
    resolver_learn_module(summary->resolver, i + 1, &answers->module.items[i].module);
  struct context context = {inspection, answers, summary};
  read_blocks(context);
  read_chains(context);
  (question.kind == ASK_PINNED ? read_pinned : read_leaks)(context);
  return true;
}

void inspection_release(struct inspection *inspection) {
  free(inspection->blocks.items);
  free(inspection->damage.items);
  free(inspection->leaks.items);
  free(inspection->sites.items);
  free(inspection->chains.items);
  free(inspection->links.items);
  answers_release(&inspection->answers);
  memset(inspection, 0, sizeof *inspection);
}
