#include "trace/cfi.h"

#include "base/assert.h"
#include "base/context.h"
#include "elf/loader.h"

// The start of .eh_frame_hdr as every linker writes it. Its entries are sorted.
struct frame_index {
  uint32_t encodings;
  int32_t eh_frame;
  uint32_t entry_count;
  struct {
    int32_t function, description;
  } entries[];
};

// Version 1; a 4-byte relative pointer; a 4-byte count; 4-byte entries relative to the index.
enum { USUAL_ENCODINGS = 0x3b031b01, MOST_REMEMBERED_ROWS = 8 };

// DW_EH_PE_*
enum { POINTER_FORM = 0x0f, POINTER_SIGNED = 0x08, POINTER_BASE = 0x70, POINTER_RELATIVE = 0x10 };

// DW_CFA_*. The last three carry an operand in their low bits.
enum operation {
  NOP,
  SET_LOCATION,
  ADVANCE_1,
  ADVANCE_2,
  ADVANCE_4,
  OFFSET_EXTENDED,
  RESTORE_EXTENDED,
  UNDEFINED,
  SAME_VALUE,
  IN_REGISTER,
  REMEMBER_STATE,
  RESTORE_STATE,
  DEFINE_CFA,
  DEFINE_CFA_REGISTER,
  DEFINE_CFA_OFFSET,
  DEFINE_CFA_EXPRESSION,
  EXPRESSION,
  OFFSET_SIGNED,
  DEFINE_CFA_SIGNED,
  DEFINE_CFA_OFFSET_SIGNED,
  VALUE_OFFSET,
  VALUE_OFFSET_SIGNED,
  VALUE_EXPRESSION,
  TOGGLE_SIGNING = 0x2d,
  ARGUMENTS_SIZE,
  ADVANCE = 0x40,
  OFFSET = 0x80,
  RESTORE = 0xc0,
};

// The one search in progress.
static struct {
  struct loaded_object object;
  uint64_t code_factor;
  int64_t data_factor;
  uint8_t pointer_encoding;
  bool has_augmentation;
  uintptr_t location;
  size_t remembered_count;
  struct cfi_row row, initial, remembered[MOST_REMEMBERED_ROWS];
} now;

static uintptr_t read_pointer(struct reader *reader, uint8_t encoding) {
  uintptr_t base = (encoding & POINTER_BASE) == POINTER_RELATIVE ? reader->at : 0;
  unsigned form = encoding & POINTER_FORM & ~(unsigned)POINTER_SIGNED;
  if (form == 1) return base + read_leb128(reader, encoding & POINTER_SIGNED);
  size_t size = form == 2 ? 2 : form == 3 ? 4 : 8;
  return base + (encoding & POINTER_SIGNED ? (uint64_t)read_signed(reader, size)
                                           : read_unsigned(reader, size));
}

// What follows the length of the entry at `address`, if that is in the object.
static struct reader entry_at(uintptr_t address) {
  const Elf64_Phdr *segment = object_readable_segment(&now.object, address);
  if (!segment || !address) return (struct reader){.failed = true};
  struct reader rest = {address, segment_start(&now.object, segment) + segment->p_memsz, false};
  return read_part(&rest, read_unsigned(&rest, 4));
}

static uintptr_t find_description(uintptr_t instruction) {
  const Elf64_Phdr *segment = object_segment(&now.object, PT_GNU_EH_FRAME);
  if (!segment || segment->p_memsz < sizeof(struct frame_index)) return 0;
  const struct frame_index *index = (const void *)segment_start(&now.object, segment);
  if (!object_can_read(&now.object, (uintptr_t)index) || index->encodings != USUAL_ENCODINGS ||
      index->entry_count > (segment->p_memsz - sizeof *index) / sizeof *index->entries)
    return 0;
  size_t low = 0;
  for (size_t high = index->entry_count; low < high;) {
    size_t middle = (low + high) / 2;
    if (index->entries[middle].function <= (intptr_t)(instruction - (uintptr_t)index))
      low = middle + 1;
    else
      high = middle;
  }
  return low ? (uintptr_t)((const char *)index + index->entries[low - 1].description) : 0;
}

// Leaves `common` at its instructions.
static void read_common_part(struct reader *common) {
  bool is_common = read_unsigned(common, 4) == 0;
  uint8_t version = read_byte(common);
  struct reader letters = *common;
  while (read_byte(common)) continue;
  now.code_factor = read_uleb(common);
  now.data_factor = read_sleb(common);
  now.row =
      (struct cfi_row){.return_register = version == 1 ? read_byte(common) : read_uleb(common)};
  now.pointer_encoding = 0;
  uint8_t letter = read_byte(&letters);
  now.has_augmentation = letter == 'z';
  if (!is_common || (letter && !now.has_augmentation)) common->failed = true;
  if (!now.has_augmentation) return;
  struct reader data = read_part(common, read_uleb(common));
  while ((letter = read_byte(&letters))) {
    if (letter == 'R') now.pointer_encoding = read_byte(&data);
    if (letter == 'P') read_pointer(&data, read_byte(&data));
    if (letter == 'L') read_byte(&data);
    if (letter == 'S') now.row.is_signal_frame = true;
  }
}

// Vector registers play no part in finding a frame.
static void set_rule(uint64_t number, struct cfi_rule rule) {
  if (number < REGISTER_COUNT) now.row.registers[number] = rule;
}

static void restore_rule(uint64_t number) {
  if (number < REGISTER_COUNT) now.row.registers[number] = now.initial.registers[number];
}

static int64_t read_offset(struct reader *code, bool is_signed) {
  return (int64_t)(read_leb128(code, is_signed) * (uint64_t)now.data_factor);
}

// Reads the operand of one that has named its register.
static struct cfi_rule read_rule(struct reader *code, enum operation operation) {
  bool is_signed = operation == OFFSET_SIGNED || operation == VALUE_OFFSET_SIGNED;
  switch (operation) {
  case UNDEFINED: return (struct cfi_rule){.place = CFI_UNDEFINED};
  case SAME_VALUE: return (struct cfi_rule){.place = CFI_UNCHANGED};
  case IN_REGISTER: return (struct cfi_rule){CFI_IN_REGISTER, 0, (int64_t)read_uleb(code)};
  case OFFSET_EXTENDED:
  case OFFSET_SIGNED: return (struct cfi_rule){CFI_AT_OFFSET, 0, read_offset(code, is_signed)};
  case VALUE_OFFSET:
  case VALUE_OFFSET_SIGNED:
    return (struct cfi_rule){CFI_IS_OFFSET, 0, read_offset(code, is_signed)};
  case EXPRESSION:
  case VALUE_EXPRESSION: {
    struct reader bytes = read_part(code, read_uleb(code));
    return (struct cfi_rule){operation == EXPRESSION ? CFI_AT_EXPRESSION : CFI_IS_EXPRESSION,
                             (uint32_t)(bytes.end - bytes.at), (int64_t)bytes.at};
  }
  default: code->failed = true; return (struct cfi_rule){0};
  }
}

static void set_cfa_offset(struct reader *code, bool is_signed) {
  now.row.cfa = (struct cfi_rule){CFI_IS_OFFSET, 0,
                                  is_signed ? read_offset(code, true) : (int64_t)read_uleb(code)};
}

static void carry_out(struct reader *code) {
  uint8_t byte = read_byte(code), operand = byte % ADVANCE;
  enum operation operation = byte >= ADVANCE ? byte - operand : byte;
  switch (operation) {
  case NOP:
  case TOGGLE_SIGNING: break;
  case ARGUMENTS_SIZE: read_uleb(code); break;
  case SET_LOCATION: now.location = read_pointer(code, now.pointer_encoding); break;
  case ADVANCE: now.location += operand * now.code_factor; break;
  case ADVANCE_1:
  case ADVANCE_2:
  case ADVANCE_4:
    now.location += read_unsigned(code, 1U << (operation - ADVANCE_1)) * now.code_factor;
    break;
  case OFFSET: set_rule(operand, read_rule(code, OFFSET_EXTENDED)); break;
  case RESTORE: restore_rule(operand); break;
  case RESTORE_EXTENDED: restore_rule(read_uleb(code)); break;
  case REMEMBER_STATE:
    if (now.remembered_count == MOST_REMEMBERED_ROWS)
      code->failed = true;
    else
      now.remembered[now.remembered_count++] = now.row;
    break;
  case RESTORE_STATE:
    if (now.remembered_count == 0)
      code->failed = true;
    else
      now.row = now.remembered[--now.remembered_count];
    break;
  case DEFINE_CFA:
  case DEFINE_CFA_SIGNED:
    now.row.cfa_register = read_uleb(code);
    set_cfa_offset(code, operation == DEFINE_CFA_SIGNED);
    break;
  case DEFINE_CFA_REGISTER: now.row.cfa_register = read_uleb(code); break;
  case DEFINE_CFA_OFFSET:
  case DEFINE_CFA_OFFSET_SIGNED: set_cfa_offset(code, operation == DEFINE_CFA_OFFSET_SIGNED); break;
  case DEFINE_CFA_EXPRESSION: now.row.cfa = read_rule(code, VALUE_EXPRESSION); break;
  default: {
    uint64_t number = read_uleb(code);
    set_rule(number, read_rule(code, operation));
  }
  }
}

static bool run_up_to(uintptr_t instruction, struct reader code) {
  while (reader_has_more(&code) && now.location <= instruction) carry_out(&code);
  return !code.failed;
}

const struct cfi_row *cfi_find(uintptr_t instruction) {
  ASSERT(is_inside(IN_STACK_STORE));
  if (!loader_find(instruction, &now.object)) return NULL;
  struct reader own = entry_at(find_description(instruction));
  uintptr_t link = own.at;
  struct reader common = entry_at(link - read_unsigned(&own, 4));
  read_common_part(&common);
  now.location = read_pointer(&own, now.pointer_encoding);
  if (instruction - now.location >= read_pointer(&own, now.pointer_encoding & POINTER_FORM))
    return NULL;
  if (now.has_augmentation) read_part(&own, read_uleb(&own));

  now.remembered_count = 0;
  if (!run_up_to(instruction, common)) return NULL;
  now.initial = now.row;
  bool whole = run_up_to(instruction, own) && now.row.cfa.place != CFI_UNCHANGED;
  return whole && now.row.return_register < REGISTER_COUNT ? &now.row : NULL;
}
