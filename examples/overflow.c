// Has a bug: the copy has no room for its NUL. docs/hunting.md follows it down.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static char *shout(const char *word) {
  size_t length = strlen(word);
  char *loud = malloc(length);
  if (!loud) exit(EXIT_FAILURE);
  for (size_t i = 0; i <= length; i++) loud[i] = (char)(word[i] & ~' ');
  return loud;
}

int main(void) {
  char *loud = shout("caterpillar");
  putchar(loud[0]);
  putchar('\n');
  free(loud);
  return EXIT_SUCCESS;
}
