// The heap map for the page, merged into no more cells than it can afford.
#pragma once

#include "render/json.h"
#include "snapshot/heap_map.h"

// The member "segments". page/map.js says how to read it.
void json_cells(struct json *json, const struct heap_map *map, size_t most_cells);
