// The rule for each return address, shared by all threads and read without a lock.
#pragma once

#include "trace/unwinder.h"

// An entry changes only once its module is unloaded, and then no stack holds its address.
struct known_address {
  uintptr_t address; // 0: unused. Stored last, with release order.
  uint64_t frame;
  struct rule rule;
};

// An address is in one of the RULE_PROBES entries from its home on, or in none.
struct rule_table {
  size_t mask;
  size_t padding[3];
  struct known_address entries[];
};

enum { RULE_PROBES = 16 };

// NULL before the first rule. An outgrown table stays mapped for the readers still in it.
extern HIDDEN struct rule_table *rule_table;
// Counts the unloadings. Whatever was derived from the rules before the last one is void.
extern HIDDEN uint64_t rules_epoch;

static inline struct known_address *rule_home(struct rule_table *table, uintptr_t address) {
  return &table->entries[(address * UINT64_C(0x9e3779b97f4a7c15)) >> 40 & table->mask];
}

// `address` is not 0. Returns NULL if it has not been learnt.
static inline const struct known_address *rules_find(uintptr_t address) {
  // Both acquires pair with releases in rules.c.
  struct rule_table *table = load_acquire(&rule_table);
  if (unlikely(!table)) return NULL;
  const struct known_address *entry = rule_home(table, address);
  for (unsigned probe = 0; probe < RULE_PROBES; probe++, entry++)
    if (likely(load_acquire(&entry->address) == address)) return entry;
  return NULL;
}

// False if the store's lock cannot be had.
bool rules_learn(uintptr_t address, struct known_address *learnt);
// Forgets the modules that have been unloaded.
void rules_refresh(void);
