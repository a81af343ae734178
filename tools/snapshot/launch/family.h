// A process and its descendants, remembered also after a parent has gone.
#pragma once

#include "snapshot/array.h"

#include <stdbool.h>
#include <stdint.h>

struct family_member {
  uint32_t pid;
  uint64_t start_time;
};

// Empty when zeroed. The owner frees `members.items`.
struct family {
  ARRAY_OF(struct family_member) members;
};

void family_add(struct family *family, uint32_t pid);
void family_remove(struct family *family, uint32_t pid);
// Drops the members that have ended.
void family_prune(struct family *family);
// Adds the descendants of the members. It reads the status of every process.
void family_grow(struct family *family);
// Whether the process or one of its ancestors is a member.
bool family_includes(const struct family *family, uint32_t pid);
