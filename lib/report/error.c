#include "report/error.h"

const char *const kind_names[ERROR_KINDS] = {
    [ERROR_OVERFLOW] = "heap-buffer-overflow",
    [ERROR_UNDERFLOW] = "heap-buffer-underflow",
    [ERROR_USE_AFTER_FREE] = "heap-use-after-free",
    [ERROR_DOUBLE_FREE] = "double-free",
    [ERROR_INVALID_FREE] = "invalid-free",
    [ERROR_FAMILY_MISMATCH] = "alloc-dealloc-mismatch",
    [ERROR_SIZE_MISMATCH] = "new-delete-type-mismatch",
    [ERROR_FREE_LIST] = "free-list-corruption",
    [ERROR_WILD_ACCESS] = "wild-heap-access",
    [ERROR_INVALID_HEAP] = "invalid-heap",
    [ERROR_OVERLAP] = "param-overlap",
    [ERROR_UNWRITTEN] = "uninitialized-output",
    [ERROR_LEAK] = "memory-leak",
};
