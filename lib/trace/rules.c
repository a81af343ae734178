#include "trace/rules.h"

#include "trace/modules.h"
#include "trace/store.h"

enum { FIRST_ENTRIES = 512, GROWTH = 4, MOST_ENTRIES = 1 << 19, SHARE_OF_ADDRESS_LIMIT = 128 };

struct rule_table *rule_table;
uint64_t rules_epoch;

static size_t used;

static size_t entry_count(const struct rule_table *table) {
  return table ? table->mask + RULE_PROBES : 0;
}

static void put(struct rule_table *table, const struct known_address *known) {
  struct known_address *entry = rule_home(table, known->address);
  for (unsigned probe = 0; probe < RULE_PROBES; probe++, entry++) {
    if (entry->address != 0) continue;
    entry->frame = known->frame;
    entry->rule = known->rule;
    store_release(&entry->address, known->address);
    used++;
    return;
  }
}

static void grow(void) {
  size_t affordable = store_address_limit / SHARE_OF_ADDRESS_LIMIT / sizeof(struct known_address);
  size_t homes = rule_table ? (rule_table->mask + 1) * GROWTH : FIRST_ENTRIES;
  if (homes > min_size(MOST_ENTRIES, affordable)) return;
  struct rule_table *table =
      store_allocate(sizeof *table + (homes + RULE_PROBES) * sizeof(struct known_address));
  if (!table) return;
  table->mask = homes - 1;
  used = 0;
  for (size_t i = 0; i < entry_count(rule_table); i++)
    if (rule_table->entries[i].address != 0) put(table, &rule_table->entries[i]);
  store_release(&rule_table, table);
}

bool rules_learn(uintptr_t address, struct known_address *learnt) {
  if (!store_lock()) return false;
  const struct known_address *known = rules_find(address);
  if (known) {
    *learnt = *known;
  } else {
    *learnt = (struct known_address){.address = address,
                                     .frame = frame_at_locked(address),
                                     .rule = unwinder_learn_rule(address)};
    // Outside a module, nothing would tell us when the code goes away.
    if (learnt->frame >> MODULE_SHIFT) {
      if (used >= entry_count(rule_table) / 2) grow();
      if (rule_table) put(rule_table, learnt);
    }
  }
  store_unlock();
  return true;
}

static void forget(uintptr_t start, uintptr_t end) {
  for (size_t i = 0; i < entry_count(rule_table); i++) {
    struct known_address *entry = &rule_table->entries[i];
    if (entry->address < start || entry->address > end) continue;
    store_relaxed(&entry->address, 0);
    used--;
  }
  // Relaxed: a thread can reach new code at these addresses only after the dlopen that follows.
  store_relaxed(&rules_epoch, rules_epoch + 1);
}

void rules_refresh(void) {
  if (!store_lock()) return;
  modules_refresh(forget);
  store_unlock();
}
