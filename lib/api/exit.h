// The last look at the heap.
#pragma once

void exit_register_handler(void);
