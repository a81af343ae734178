// Sets right what the dynamic loader's search order gets wrong, in both directions.
#pragma once

#include "elf/loader.h"

// Binds the library's own calls of string and clock functions to libc. A program or another
// preloaded library may define them too, with code that allocates.
void bindings_shield_own_calls(void);

// Makes libc's symbols for the allocation functions name ours. A search that starts at libc, for
// RTLD_DEEPBIND or a dlsym on its handle, would otherwise bring a second allocator into play.
void bindings_replace_libc_allocator(void);

// Makes the library's function of this name stand for `replacement`, in calls that are bound
// already and in those to come. An export of ours would also displace unrelated symbols of the same
// name.
void bindings_redirect(const struct loaded_object *library, const char *name,
                       uintptr_t replacement);
