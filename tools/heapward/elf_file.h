// What an executable's headers say about whether a preloaded malloc reaches it.
#pragma once

// Returns the rest of a sentence that starts with the file's name, or NULL if nothing is in the
// way or the file makes no sense.
const char *elf_obstacle(int file);
