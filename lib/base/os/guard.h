// Inaccessible pages: the kernel's guard markers where it has them, else mprotect within a budget
// that leaves the host most of vm.max_map_count. All ranges are whole OS pages.
#pragma once

#include "base/compiler.h"

void guard_init(bool try_markers);
bool guard_has_markers(void);
// Whether two more guards could be made.
bool guard_has_room(void);

// How much of the budget of mappings is in use, in percent; 0 with markers.
size_t guard_percent_used(void);

// A guard inside accessible memory. The contents are lost. False if there is no guard.
bool guard_install(uintptr_t start, size_t size);
// False if it is still there, and the memory cannot be used again.
bool guard_remove(uintptr_t start, size_t size);

// An accessible window inside a guard. False if it stays shut. Closing gives its memory back;
// with markers, it reads as zero when it is next opened.
bool guard_open_window(uintptr_t start, size_t size, bool lasting);
void guard_close_window(uintptr_t start, size_t size);

// A guard at an end of a segment. While they are few, each is a mapping of its own, which takes one
// call and no page table, and is no obstacle to gcore.
struct fence {
  uintptr_t start; // 0 if there is none
  bool is_marked;
};

struct fence fence_put_up(uintptr_t start, size_t size);
// False if it is still there, and the memory cannot be used again.
bool fence_take_down(struct fence fence, size_t size);
// For one that is being unmapped.
void fence_forget(struct fence fence);
