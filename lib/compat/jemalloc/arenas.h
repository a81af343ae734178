// What mallctl does with arenas and thread caches. Each returns 0 or an error number.
#pragma once

#include "compat/jemalloc/controls.h"

// The `value` of a control that je_keep_decay serves.
enum { DECAY_DIRTY, DECAY_MUZZY, DECAY_KINDS };

int je_create_arena(struct exchange *exchange);
int je_reset_arena(struct exchange *exchange);
int je_destroy_arena(struct exchange *exchange);
int je_find_arena(struct exchange *exchange);
int je_count_arenas(struct exchange *exchange);
int je_is_initialized(struct exchange *exchange);
int je_choose_arena(struct exchange *exchange);
int je_create_cache(struct exchange *exchange);
int je_flush_cache(struct exchange *exchange);
int je_destroy_cache(struct exchange *exchange);
int je_switch_cache(struct exchange *exchange);
int je_collect(struct exchange *exchange);
int je_purge(struct exchange *exchange);
int je_keep_decay(struct exchange *exchange);
int je_choose_hooks(struct exchange *exchange);
int je_choose_dss(struct exchange *exchange);

// One more than the highest number that an arena has had.
size_t je_arena_count(void);

// For the functions of engine/dispatch.h.
struct heap *je_arena_heap(size_t index, const char *function);
