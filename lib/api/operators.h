// C++'s operators new and delete.
#pragma once

#include "base/compiler.h"

// Whether a definition in the program takes the place of any of ours.
bool operator_new_is_replaced(void);
bool operator_delete_is_replaced(void);
