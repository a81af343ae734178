// Keeps the heap whole across fork, and gives the child a region of its own.
#pragma once

void fork_register_handlers(void);
