// The part of libunwind that we call. It is the flavour for other processes, in which every access
// goes through a callback: it then needs no pipe, no dl_iterate_phdr and no thread-local storage.
#pragma once

#include "base/compiler.h"

#include <libunwind.h>

struct libunwind_api {
  __typeof__(unw_create_addr_space) *create_address_space;
  __typeof__(unw_init_remote) *start;
  __typeof__(unw_step) *step;
  __typeof__(unw_get_reg) *get_register;
  __typeof__(unw_is_signal_frame) *is_signal_frame;
  // Exported for libunwind's own ptrace and core-file callbacks, and in no header.
  int (*search_table)(unw_addr_space_t, unw_word_t ip, unw_dyn_info_t *table, unw_proc_info_t *,
                      int need_unwind_info, void *argument);
};

// Warns and returns false on failure. Call it inside IN_PRIVATE_CALL.
bool libunwind_open(struct libunwind_api *api);
