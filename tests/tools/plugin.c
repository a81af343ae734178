// A library for subject.c to load and unload.
#include <stdlib.h>

void *allocate_in_plugin(void);

void *allocate_in_plugin(void) { return malloc(54321); }
