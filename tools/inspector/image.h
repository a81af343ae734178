// The target's memory, put in this process at the addresses that it had. The library's code then
// follows the target's pointers as if they were its own. This also stands in for leaks/peek.c.
#pragma once

#include "base/os/proc.h"
#include "leaks/world.h"

// One mapping of the target's.
struct area {
  struct mapping mapping;
  uintptr_t copy;     // where its start is here; 0 if it has no memory here
  uintptr_t held_end; // its contents are known up to this address
};

struct image {
  struct area *areas; // by address
  size_t area_count;
  struct world world;
  bool may_move;     // an area that is in our way goes elsewhere, which will do for a mere root
  bool lacks_roots;  // the contents of some writable area, or the registers, are lost
  bool may_be_gappy; // gdb wrote it: see image_note_guard
  bool has_contents; // and not only the allocator's tables
  int live_memory;   // a descriptor for what was not copied, or -1
  uint64_t data_bytes;
};

extern struct image image;

// Areas are added in rising order. The result lasts until the next.
struct area *image_add(const struct mapping *mapping);
// Gives it zeroed memory. Ends the process on failure.
void image_place(struct area *area);
// Forgets the areas. Those that are placed again keep their memory.
void image_restart(void);
// The rest of the areas read as zero, and are not scanned. Call image_settle after the last.
void image_note_data(struct range range);
void image_settle(void);
void image_add_thread(uint32_t tid, const void *registers, size_t size);

// There was a guard marker here. If gdb stopped there, the rest of the area is no longer held.
void image_note_guard(uintptr_t address);

// The first that ends above `address`; NULL if there is none.
struct area *image_area_from(uintptr_t address);
// NULL if there is none.
struct area *image_area_at(uintptr_t address);
// Whether all of it is known, and at its own address.
bool image_holds(struct range range);
// Returns how many bytes could be read.
size_t image_read(uintptr_t address, void *to, size_t size);
// The target's address for one that peek has passed on.
uintptr_t image_original(uintptr_t address);
