#include "snapshot/leaders.h"

#include "snapshot/sites.h"

enum { GROUP_FRAMES = 4, LEADERS_PER_GROUP = 2, MOST_PROBES = 16 };

struct leader {
  uint64_t figure;
  size_t site;
};

// Replaces the root of a heap that has its least figure there.
static void replace_least(struct leader *heap, size_t size, struct leader newcomer) {
  size_t hole = 0;
  for (size_t child; (child = 2 * hole + 1) < size; hole = child) {
    if (child + 1 < size && heap[child + 1].figure < heap[child].figure) child++;
    if (heap[child].figure >= newcomer.figure) break;
    heap[hole] = heap[child];
  }
  heap[hole] = newcomer;
}

// It runs with every sample of a recording, which a sort would slow down several times.
static void mark_by(const struct site_row *rows, size_t count, size_t offset, size_t wanted,
                    bool *leads) {
  struct leader *heap = must_have(calloc(wanted + 1, sizeof *heap));
  for (size_t i = 0; wanted > 0 && i < count; i++) {
    uint64_t figure = or_zero(*(const uint64_t *)((const char *)&rows[i] + offset));
    if (figure > heap[0].figure) replace_least(heap, wanted, (struct leader){figure, i});
  }
  for (size_t i = 0; i < wanted; i++)
    if (heap[i].figure > 0) leads[heap[i].site] = true;
  free(heap);
}

// A flag for each row, allocated with malloc.
static bool *mark_leaders(const struct site_row *rows, size_t count, size_t by_live,
                          size_t by_others) {
  static const size_t others[] = {offsetof(struct site_row, usage.allocations),
                                  offsetof(struct site_row, profile.peak_bytes),
                                  offsetof(struct site_row, profile.allocated_bytes),
                                  offsetof(struct site_row, profile.temporary_blocks),
                                  offsetof(struct site_row, profile.leaked_bytes)};
  bool *leads = must_have(calloc(count + 1, sizeof *leads));
  mark_by(rows, count, offsetof(struct site_row, usage.live_bytes), by_live, leads);
  for (size_t i = 0; i < COUNT_OF(others); i++) mark_by(rows, count, others[i], by_others, leads);
  return leads;
}

static void add_site(struct site_row *sum, const struct site_row *site) {
  add_usage(&sum->usage, &site->usage);
  add_profile(&sum->profile, &site->profile);
}

struct groups {
  ARRAY_OF(struct site_row) rows;
  uint32_t *table; // by id, with linear probing; an entry is an index + 1
  size_t table_size;
};

// NULL for a site without frames, or if the table is crowded there.
static struct site_row *group_of(struct groups *groups, const struct site_row *site) {
  struct stack stack = site->stack;
  stack.depth = MIN(stack.depth, GROUP_FRAMES);
  stack.is_rest = true;
  uint64_t hash = 0;
  for (size_t i = 0; i < stack.depth; i++)
    hash = checksum_step(hash, stack.frames[i * stack.stride]);
  uint64_t id = REGION_SITE_REST + 1 + (hash & REGION_SITE_REST);
  for (size_t probe = 0; stack.depth > 0 && probe < MOST_PROBES; probe++) {
    uint32_t *entry = &groups->table[(id + probe) % groups->table_size];
    if (*entry == 0) {
      *ARRAY_APPEND(groups->rows) = (struct site_row){.id = id, .stack = stack};
      *entry = (uint32_t)groups->rows.count;
    }
    if (groups->rows.items[*entry - 1].id == id) return &groups->rows.items[*entry - 1];
  }
  return NULL;
}

void find_leaders(struct leaders *leaders, const struct summary *summary, size_t by_live,
                  size_t by_others) {
  const struct site_row *sites = summary->sites.items;
  const size_t count = summary->sites.count;
  struct site_row rest = {.id = REGION_SITE_REST, .stack = {.is_rest = true}};
  struct groups groups = {.table_size = 2 * count + 1};
  groups.table = must_have(calloc(groups.table_size, sizeof *groups.table));
  ARRAY_RESIZE(groups.rows, 0);
  ARRAY_RESIZE(leaders->rows, 0);

  bool *leads = mark_leaders(sites, count, by_live, by_others);
  for (size_t i = 0; i < count; i++) {
    if (i == 0 || (leads[i] && !sites[i].stack.is_rest)) {
      *ARRAY_APPEND(leaders->rows) = sites[i];
    } else {
      struct site_row *group = group_of(&groups, &sites[i]);
      add_site(group ? group : &rest, &sites[i]);
    }
  }
  free(leads);

  leads = mark_leaders(groups.rows.items, groups.rows.count, by_live / LEADERS_PER_GROUP,
                       by_others / LEADERS_PER_GROUP);
  for (size_t i = 0; i < groups.rows.count; i++) {
    if (leads[i])
      *ARRAY_APPEND(leaders->rows) = groups.rows.items[i];
    else
      add_site(&rest, &groups.rows.items[i]);
  }
  if (rest.usage.allocations > 0 || rest.usage.live_bytes > 0) *ARRAY_APPEND(leaders->rows) = rest;
  free(leads);
  free(groups.rows.items);
  free(groups.table);
}
