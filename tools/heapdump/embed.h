// Files of the source tree as strings, read by the assembler.
#pragma once

// Declares `name`, which holds the file at `path` below tools/. Name the file in local.am too, so
// that a change to it is noticed. With link-time optimisation, the assembler has no include path.
#define EMBED(name, path)                                                                          \
  __asm__(".pushsection .rodata\n" #name ":\n.incbin \"" TOOLS_FOLDER "/" path                     \
          "\"\n.byte 0\n.popsection");                                                             \
  extern const char name[] __attribute__((visibility("hidden"))) // NOLINT: it is a declarator
