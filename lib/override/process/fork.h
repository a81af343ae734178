// Has fork call the engine.
#pragma once

void fork_register_handlers(void);
