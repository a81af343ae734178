// Each file here commits one kind of bug, on a block that stage.cc makes in the way it is told to.
#pragma once

#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

void commit_bug(char *block, size_t size);
// Frees a block by the function that suits its origin.
void drop(char *block);
// Says that the faulty statement has been passed.
void survived(void);

#ifdef __cplusplus
}
#endif
