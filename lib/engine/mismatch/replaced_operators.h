// The forms of new and delete, and which of them the program has replaced with its own.
#pragma once

#include "base/compiler.h"
#include "base/family.h"

#define NOTHROW_TAG const void *tag __attribute__((unused))

// FORM(name, the form that the standard's default calls, symbol, is for arrays, alignment,
//      whether a new throws or the size that a delete is given, parameters after the first)
#define NEW_FORMS(FORM)                                                                            \
  FORM(NEW, NEW, _Znwm, false, 0, true)                                                            \
  FORM(NEW_ARRAY, NEW, _Znam, true, 0, true)                                                       \
  FORM(NEW_NOTHROW, NEW, _ZnwmRKSt9nothrow_t, false, 0, false, NOTHROW_TAG)                        \
  FORM(NEW_ARRAY_NOTHROW, NEW_ARRAY, _ZnamRKSt9nothrow_t, true, 0, false, NOTHROW_TAG)             \
  FORM(ALIGNED_NEW, ALIGNED_NEW, _ZnwmSt11align_val_t, false, alignment, true, size_t alignment)   \
  FORM(ALIGNED_NEW_ARRAY, ALIGNED_NEW, _ZnamSt11align_val_t, true, alignment, true,                \
       size_t alignment)                                                                           \
  FORM(ALIGNED_NEW_NOTHROW, ALIGNED_NEW, _ZnwmSt11align_val_tRKSt9nothrow_t, false, alignment,     \
       false, size_t alignment, NOTHROW_TAG)                                                       \
  FORM(ALIGNED_NEW_ARRAY_NOTHROW, ALIGNED_NEW_ARRAY, _ZnamSt11align_val_tRKSt9nothrow_t, true,     \
       alignment, false, size_t alignment, NOTHROW_TAG)

#define DELETE_FORMS(FORM)                                                                         \
  FORM(DELETE, DELETE, _ZdlPv, false, 0, SIZE_UNKNOWN)                                             \
  FORM(DELETE_ARRAY, DELETE, _ZdaPv, true, 0, SIZE_UNKNOWN)                                        \
  FORM(DELETE_SIZED, DELETE, _ZdlPvm, false, 0, size, size_t size)                                 \
  FORM(DELETE_ARRAY_SIZED, DELETE_ARRAY, _ZdaPvm, true, 0, size, size_t size)                      \
  FORM(DELETE_NOTHROW, DELETE, _ZdlPvRKSt9nothrow_t, false, 0, SIZE_UNKNOWN, NOTHROW_TAG)          \
  FORM(DELETE_ARRAY_NOTHROW, DELETE_ARRAY, _ZdaPvRKSt9nothrow_t, true, 0, SIZE_UNKNOWN,            \
       NOTHROW_TAG)                                                                                \
  FORM(ALIGNED_DELETE, ALIGNED_DELETE, _ZdlPvSt11align_val_t, false, alignment, SIZE_UNKNOWN,      \
       size_t alignment)                                                                           \
  FORM(ALIGNED_DELETE_ARRAY, ALIGNED_DELETE, _ZdaPvSt11align_val_t, true, alignment, SIZE_UNKNOWN, \
       size_t alignment)                                                                           \
  FORM(ALIGNED_DELETE_SIZED, ALIGNED_DELETE, _ZdlPvmSt11align_val_t, false, alignment, size,       \
       size_t size, size_t alignment)                                                              \
  FORM(ALIGNED_DELETE_ARRAY_SIZED, ALIGNED_DELETE_ARRAY, _ZdaPvmSt11align_val_t, true, alignment,  \
       size, size_t size, size_t alignment)                                                        \
  FORM(ALIGNED_DELETE_NOTHROW, ALIGNED_DELETE, _ZdlPvSt11align_val_tRKSt9nothrow_t, false,         \
       alignment, SIZE_UNKNOWN, size_t alignment, NOTHROW_TAG)                                     \
  FORM(ALIGNED_DELETE_ARRAY_NOTHROW, ALIGNED_DELETE_ARRAY, _ZdaPvSt11align_val_tRKSt9nothrow_t,    \
       true, alignment, SIZE_UNKNOWN, size_t alignment, NOTHROW_TAG)

#define NAME_FORM(name, ...) name,
enum form { NEW_FORMS(NAME_FORM) DELETE_FORMS(NAME_FORM) FORM_COUNT };

typedef void any_function(void);

// A bit for each form that is replaced, and SURVEYED; 0 until any function below is called.
enum { SURVEYED = 1 << FORM_COUNT };
extern HIDDEN uint32_t replaced_forms;

const char *form_symbol(enum form form);
bool operator_new_is_replaced(void);
bool operator_delete_is_replaced(void);

// The program's function that the standard's default for this form would end up in, or NULL.
any_function *replacement_behind(enum form form);
