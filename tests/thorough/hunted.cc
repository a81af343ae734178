// usage: hunted SCENARIO...
// Bugs that take more than one run to see, and correct code that relies on alignment.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <cwchar>
#include <fcntl.h>
#include <sys/random.h>
#include <thread>
#include <unistd.h>

#define EXPECT(condition) ((condition) ? (void)0 : (std::puts("failed: " #condition), std::exit(3)))

static volatile uint64_t sink;
static char *volatile kept;

namespace shop {
char *make(size_t size) { return static_cast<char *>(memset(malloc(size), 'a', size)); }
} // namespace shop
using shop::make;

template <typename Word> static Word load(const char *at) {
  return *reinterpret_cast<const volatile Word *>(at);
}

static void read_padding() {
  char *block = make(11);
  EXPECT(read(open("/dev/zero", O_RDONLY), block, 11) == 11);
  sink = load<uint8_t>(block + 11); // line: read-padding
}

static void read_across_end() {
  sink = load<uint16_t>(make(197) + 196); // line: read-across-end
}

static void read_before() {
  sink = load<uint8_t>(make(20) - 1); // line: read-before
}

static void read_aligned_padding() {
  void *block = nullptr;
  EXPECT(posix_memalign(&block, 64, 100) == 0);
  sink = load<uint8_t>(static_cast<char *>(block) + 120); // line: read-aligned-padding
}

// libc's own instruction, in a function whose arguments are not checked.
static void decode_padding() {
  wchar_t wide;
  sink = mbrtowc(&wide, make(11) + 11, 1, nullptr); // line: decode-padding
}

static void read_one_of_many() {
  static char *blocks[1200];
  for (char *&block : blocks) block = make(20);
  free(blocks[1000]);
  sink = load<uint8_t>(blocks[1000]);      // line: read-one-freed
  sink = load<uint8_t>(blocks[1100] + 20); // line: read-past-one
}

static void read_past_odd_size() {
  for (int i = 0; i < 100000; i++) {
    char *block = make(i == 90000 ? 48 : 32);
    if (i == 90000) sink = load<uint8_t>(block + 48); // line: read-past-odd-size
    free(block);
  }
}

static void write_padding() {
  char *block = make(20);
  block[20] = 'x'; // line: write-padding
  free(block);
}

// No sample is likely to meet one block in so many.
static void write_late(int offset) {
  for (int i = 0; i < 60000; i++) {
    char *block = make(20);
    if (i == 59000) block[offset] = 'x'; // line: write-late
    free(block);
  }
}

static void run_far_past() {
  char *block = make(20), *freed = make(20);
  free(freed);
  for (int i = 0; i < 3 * 4096; i++) block[i] = 'x';
  free(block);
}

static void read_twice_on_a_line() {
  for (int i = 0; i < 3; i++) {
    char *one = make(8), *other = make(8);
    free(one), free(other);
    sink = 0U + load<uint8_t>(one) + load<uint8_t>(other);
  }
}

static void send(const void *data, size_t size) {
  static FILE *file = tmpfile();
  EXPECT(fwrite(data, size, 1, file) == 1);
}

static void send_padding() {
  struct Record {
    int number;
    long value;
  } *record = new Record;
  record->number = 1, record->value = 2;
  send(record, sizeof *record); // line: send-padding
}

static void print_unwritten(bool by_byte) {
  FILE *file = tmpfile();
  char *text = static_cast<char *>(malloc(16));
  text[15] = '\0';
  // NOLINTNEXTLINE(clang-analyzer-core.CallAndMessage): that is the bug.
  for (int i = 0; by_byte && i < 15; i++) fputc(text[i], file);
  if (!by_byte) fprintf(file, "<%s>", text); // line: print-unwritten
  fclose(file);                              // line: flush-unwritten
}

static void send_look_alikes() {
  static char noise[1 << 20];
  EXPECT(getrandom(noise, sizeof noise, 0) > 0);
  send(noise, sizeof noise);
  send(memset(malloc(64), 0xbe, 64), 64);
  memcpy(make(64), malloc(64), 64);
}

static void tag_pointers() {
  uintptr_t tagged = reinterpret_cast<uintptr_t>(make(13)) | 1;
  char *block = reinterpret_cast<char *>(tagged & ~uintptr_t{7});
  block[0] = 'x';
  free(block);
}

static void use_vectors() {
  typedef char Vector __attribute__((vector_size(16)));
  char *block = make(20);
  Vector sum = load<Vector>(block) + load<Vector>(block + 16);
  sink = static_cast<uint8_t>(sum[0]);
}

// It counts on the block's alignment, and misalignment pushes it over the end in silence.
static void align_by_hand() {
  char *inner =
      reinterpret_cast<char *>((reinterpret_cast<uintptr_t>(make(21)) + 7) & ~uintptr_t{7});
  for (int i = 0; i < 21; i++) sink = load<uint8_t>(inner + i);
}

// The status is the same whether or not it gets any further.
static void insist_on_alignment() {
  if (reinterpret_cast<uintptr_t>(make(13)) % 16 != 0) std::exit(0);
  for (size_t size = 1; size < 3; size++) free(make(size)), free(make(size)), free(make(size));
}

static void share_a_tail() {
  char *block = make(24);
  auto count = [block] {
    for (int i = 0; i < 200; i++) __atomic_add_fetch(block + 23, 1, __ATOMIC_RELAXED);
  };
  std::thread other(count);
  count();
  other.join();
  EXPECT(block[23] == static_cast<char>('a' + 400));
  free(block);
}

static void echo() {
  for (int byte; (byte = getchar()) != EOF;)
    if (putchar(byte) == '!') read_padding();
}

static void wait_for_signal() {
  std::puts("waiting");
  std::fflush(stdout);
  pause();
}

static constexpr struct {
  const char *name;
  void (*run)();
} scenarios[] = {
    {"read-padding", read_padding},
    {"read-across-end", read_across_end},
    {"read-before", read_before},
    {"read-before-each",
     [] {
       for (int i = 0; i < 7; i++) read_before();
     }},
    {"read-aligned-padding", read_aligned_padding},
    {"decode-padding", decode_padding},
    {"read-one-of-many", read_one_of_many},
    {"read-past-odd-size", read_past_odd_size},
    {"print-unwritten", [] { print_unwritten(false); }},
    {"flush-unwritten", [] { print_unwritten(true); }},
    {"write-padding", write_padding},
    {"write-late-after", [] { write_late(20); }},
    {"write-late-before", [] { write_late(-1); }},
    {"run-far-past", run_far_past},
    {"read-twice-on-a-line", read_twice_on_a_line},
    {"read-freed", [] { free(kept = make(8)), sink = load<uint8_t>(kept); }},
    {"measure-freed", [] { free(kept = make(8)), sink = strnlen(kept, 4); }},
    {"free-twice", [] { free(kept = make(8)), free(kept); }},
    {"leak", [] { kept = strdup("lost"), kept = make(40), kept = nullptr; }},
    {"follow-unwritten", [] { sink = load<uint8_t>(*static_cast<char **>(malloc(8))); }},
    {"send-padding", send_padding},
    {"send-unwritten", [] { send(malloc(64), 64); }},
    {"send-look-alikes", send_look_alikes},
    {"tag-pointers", tag_pointers},
    {"use-vectors", use_vectors},
    {"align-by-hand", align_by_hand},
    {"insist-on-alignment", insist_on_alignment},
    {"share-a-tail", share_a_tail},
    {"echo", echo},
    {"wait", wait_for_signal},
    {"crash", [] { sink = load<uint8_t>(kept); }},
    {"exit-7", [] { std::exit(7); }},
};

// Before any library's constructor.
static void run_early(int argc, char **argv, char **) {
  if (argc > 1 && strcmp(argv[1], "early") == 0) free(kept = make(8)), sink = load<uint8_t>(kept);
}
__attribute__((section(".preinit_array"), used)) static void (*const early)(int, char **,
                                                                            char **) = run_early;

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++)
    for (const auto &scenario : scenarios)
      if (strcmp(argv[i], scenario.name) == 0) scenario.run();
}
