#include "model.h"
#include "debug/quarantine.h"
#include "engine/heaps.h"

#include <errno.h>
#include <pthread.h>
#include <string.h>

// Of a big block, only the ends are written and compared.
enum { END_BYTES = 600 };

static size_t draw(uint64_t *choice, size_t options_count) {
  size_t drawn = *choice % options_count;
  *choice /= options_count;
  return drawn;
}

// Mostly small, and often at the edge of a size class.
static size_t draw_size(uint64_t *choice) {
  static const uint8_t powers[32] = {3, 4, 4, 5, 5, 5, 6,  6,  6,  7,  7,  7,  8,  8,  9,  9,
                                     4, 5, 6, 7, 8, 9, 10, 10, 11, 12, 13, 15, 16, 17, 19, 22};
  size_t limit = (size_t)1 << powers[draw(choice, COUNT_OF(powers))];
  if (draw(choice, 512) == 1) limit = 64 * MiB;
  size_t size = draw(choice, 1 << 16) * limit >> 16;
  return draw(choice, 4) ? size : size - min_size(size, size % (limit / 8) + draw(choice, 3));
}

static bool all_are(const uint8_t *bytes, size_t size, uint8_t value) {
  return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static bool ends_are(const uint8_t *start, size_t size, uint8_t value) {
  size_t end = min_size(size, END_BYTES);
  return all_are(start, end, value) && all_are(start + size - end, end, value);
}

static void adopt(struct model_block *block, void *start, const struct request *request,
                  uint8_t fill) {
  *block = (struct model_block){start, request->size, request->family, fill};
  size_t alignment = request->alignment ? request->alignment : MIN_ALIGNMENT;
  if (!request->alignment && debugging()) alignment = min_size(alignment, options.guard_align);
  EXPECT(((uintptr_t)start + request->aligned_offset) % alignment == 0);
  EXPECT(requested_size(start) == request->size);
  size_t end = min_size(block->size, END_BYTES);
  memset(block->start, fill, end);
  memset(block->start + block->size - end, fill, end);
}

static bool succeeded(const void *start, bool may_run_out) {
  EXPECT(start ? errno == 0 : may_run_out && errno == ENOMEM);
  return start != NULL;
}

static void model_allocate(struct model_block *block, uint64_t choice, bool may_run_out) {
  struct request request = {.size = draw_size(&choice)};
  size_t kind = draw(&choice, 8);
  request.family = (enum family)draw(&choice, 3);
  request.zeroed = kind == 0 || kind == 1;
  if (kind == 1 || kind == 2) request.alignment = (size_t)MIN_ALIGNMENT << draw(&choice, 18);
  if (kind == 2 && draw(&choice, 4) == 0) request.aligned_offset = draw(&choice, 40);
  errno = 0;
  void *start = kind > 2 ? allocate(request.size, request.family) : allocate_in(NULL, &request);
  if (!succeeded(start, may_run_out)) return;
  EXPECT(!request.zeroed || ends_are(start, request.size, 0));
  adopt(block, start, &request, (uint8_t)(choice | 1));
}

static void model_resize(struct model_block *block, uint64_t choice, bool may_run_out) {
  struct request request = {.family = block->family};
  request.size =
      draw(&choice, 2) ? draw_size(&choice) : max_size(block->size + draw(&choice, 64), 16) - 16;
  errno = 0;
  uint8_t *start =
      block->family == FAMILY_MALLOC ? reallocate_quickly(block->start, request.size) : NULL;
  if (!start) start = reallocate(NULL, block->start, &request, "realloc");
  if (!succeeded(start, may_run_out)) return;
  EXPECT(all_are(start, min_size(min_size(block->size, request.size), END_BYTES), block->fill));
  EXPECT(request.size < block->size || ends_are(start, block->size, block->fill));
  // A block that stays where it is keeps an unusual alignment.
  if (start == block->start) request.alignment = 1;
  adopt(block, start, &request, (uint8_t)(block->fill + 2));
}

void model_free(struct model_block *block) {
  if (!block->start) return;
  EXPECT(ends_are(block->start, block->size, block->fill));
  errno = 0;
  release_sized(block->start, &(struct claim){"free", block->family, false}, block->size);
  EXPECT(errno == 0);
  *block = (struct model_block){0};
}

void model_change(struct model_block *block, uint64_t choice, bool may_run_out) {
  if (!block->start)
    model_allocate(block, choice, may_run_out);
  else if (draw(&choice, 3) == 0)
    model_resize(block, choice, may_run_out);
  else
    model_free(block);
}

struct errand {
  struct model *model;
  uint64_t choice;
};

static void *change_many(void *argument) {
  struct errand *errand = argument;
  for (size_t count = random_quick(&errand->choice) % 200; count > 0; count--)
    model_change(&errand->model->blocks[random_quick(&errand->choice) % MODEL_BLOCKS],
                 random_quick(&errand->choice), errand->model->may_run_out);
  return NULL;
}

// It frees blocks of this thread's, and leaves some of its own behind.
static void run_short_thread(struct errand errand) {
  pthread_t thread;
  EXPECT(pthread_create(&thread, NULL, change_many, &errand) == 0);
  EXPECT(pthread_join(thread, NULL) == 0);
}

static void use_another_heap(struct errand errand) {
  struct heap *heap = heaps_thread() ? thread_new_heap(this_thread.state) : NULL;
  if (!heap) return;
  this_thread.default_heap = heap;
  change_many(&errand);
  thread_delete_heap(heap);
}

void model_step(struct model *model, uint64_t choice) {
  size_t action = draw(&choice, 256);
  if (action == 1) {
    run_short_thread((struct errand){model, choice});
  } else if (action == 2) {
    use_another_heap((struct errand){model, choice});
  } else if (action == 3) {
    if (SECURE && draw(&choice, 4) == 0) quarantine_flush(heaps_thread());
    collect_heaps(draw(&choice, 4) == 0);
  } else {
    struct model_block *block = &model->blocks[draw(&choice, MODEL_BLOCKS)];
    model_change(block, random_quick(&choice), model->may_run_out);
  }
}

void model_check(const struct model *model) {
  size_t blocks = 0, bytes = 0;
  for (const struct model_block *block = model->blocks; block < model->blocks + MODEL_BLOCKS;
       block++) {
    if (!block->start) continue;
    EXPECT(ends_are(block->start, block->size, block->fill));
    blocks++;
    bytes += block->size;
  }
  invariants_check(blocks, bytes);
}

void model_clear(struct model *model) {
  for (size_t i = 0; i < MODEL_BLOCKS; i++) model_free(&model->blocks[i]);
}
