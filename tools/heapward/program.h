// Finds the program to run, and tells whether the preload will reach it.
#pragma once

// Searches PATH as execvp does. Returns NULL if there is no such file. The caller frees the result.
char *program_find(const char *name);
// Follows scripts to their interpreters. Returns why the program cannot be checked, or NULL. The
// caller frees the result.
char *program_obstacle(const char *path);
// The program on a script's #! line, or NULL. The caller frees the result.
char *program_interpreter(const char *path);
