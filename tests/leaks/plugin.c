// Too big for the room that the loader leaves in static TLS.
static __thread void *volatile kept[1024];

void keep(void *block);

void keep(void *block) { kept[1000] = block; }
