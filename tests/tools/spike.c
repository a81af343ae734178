// usage: spike [BLOCKS]
// Fills BLOCKS kilobytes and frees them, then makes five short-lived blocks for each, and exits.
#include <stdlib.h>

enum { MOST_BLOCKS = 100000, KEPT_BLOCKS = 100, BLOCK_BYTES = 1000 };

static void *blocks[MOST_BLOCKS];
static void *kept[KEPT_BLOCKS];

static void keep(void) {
  for (size_t i = 0; i < KEPT_BLOCKS; i++) kept[i] = malloc(BLOCK_BYTES);
}

static void spike(size_t count) {
  for (size_t i = 0; i < count; i++) blocks[i] = malloc(BLOCK_BYTES);
  for (size_t i = 0; i < count; i++) free(blocks[i]);
}

static void churn(size_t count) {
  for (size_t i = 0; i < count; i++) free(malloc(64));
}

int main(int count, char **arguments) {
  size_t wanted = count > 1 ? strtoul(arguments[1], NULL, 10) : MOST_BLOCKS;
  if (wanted > MOST_BLOCKS) return EXIT_FAILURE;
  keep();
  spike(wanted);
  churn(5 * wanted);
  return 0;
}
