// jemalloc's own functions, which programs declare by including its header.
#pragma once

#include "base/compiler.h"

EXPORT void *mallocx(size_t size, int flags);
EXPORT void *rallocx(void *pointer, size_t size, int flags);
EXPORT size_t xallocx(void *pointer, size_t size, size_t extra, int flags);
EXPORT size_t sallocx(const void *pointer, int flags);
EXPORT void dallocx(void *pointer, int flags);
EXPORT void sdallocx(void *pointer, size_t size, int flags);
EXPORT size_t nallocx(size_t size, int flags);

EXPORT int mallctl(const char *name, void *old, size_t *old_size, void *new, size_t new_size);
EXPORT int mallctlnametomib(const char *name, size_t *mib, size_t *depth);
EXPORT int mallctlbymib(const size_t *mib, size_t depth, void *old, size_t *old_size, void *new,
                        size_t new_size);

typedef void je_writer(void *argument, const char *text);
EXPORT void malloc_stats_print(je_writer *write, void *argument, const char *letters);

extern EXPORT je_writer *malloc_message;
// Programs set it. Nothing here reads it.
extern EXPORT const char *malloc_conf;
