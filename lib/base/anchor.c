#include "base/anchor.h"

#include "fingerprint.h"

// From the linker. A program that takes only some of our objects may lack a section.
#define BOUND extern HIDDEN __attribute__((weak)) const char
BOUND __ehdr_start[], _end[];
BOUND __start_heapward_roots[], __stop_heapward_roots[];
BOUND __start_heapward_inspected[], __stop_heapward_inspected[];

struct anchor anchor = {
    .magic = ANCHOR_MAGIC,
    .build = PACKAGE_VERSION "+" SOURCE_FINGERPRINT,
    .image = {(uintptr_t)__ehdr_start, (uintptr_t)_end},
    .roots = {(uintptr_t)__start_heapward_roots, (uintptr_t)__stop_heapward_roots},
    .variables = {(uintptr_t)__start_heapward_inspected, (uintptr_t)__stop_heapward_inspected},
};
