// The history of the live bytes.
#pragma once

#include "heaptop/watch.h"

// One column to a sample, the latest on the right.
void print_graph(FILE *out, const struct watch *watch, int width, int height);
