// Loads each library with RTLD_LOCAL, and then calls `run` in each.
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++)
    if (!dlopen(argv[i], RTLD_NOW | RTLD_LOCAL)) return puts(dlerror());
  int status = 0;
  for (int i = 1; i < argc; i++)
    status |= ((int (*)(void))dlsym(dlopen(argv[i], RTLD_NOW), "run"))();
  return status;
}
