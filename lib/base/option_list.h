// Every option, once: OPTION(name, type, default, values, help). The parser, `help`, the
// launcher's flags and the test of the manual are all driven by this list.
//
// For a CHOICE, `values` lists the words in the order of its enum. For a NUMBER it is the range.
#pragma once

#define OPTION_LIST(OPTION)                                                                        \
  OPTION(mode, CHOICE, "debug", "secure|debug|guard", "how much to check")                         \
  OPTION(quarantine, SIZE, "16M", "SIZE", "freed memory held back from reuse")                     \
  OPTION(stack_depth, NUMBER, "16", "1-64", "frames recorded for each allocation and free")        \
  OPTION(junk, SIZE, "4K", "SIZE", "how much of each new block is filled with junk")               \
  OPTION(check_libc, FLAG, "1", "0|1", "check the heap arguments of memcpy, strcpy and the like")  \
  OPTION(check_overlap, FLAG, "1", "0|1", "report overlapping arguments of memcpy and the like")   \
  OPTION(check_output, FLAG, "0", "0|1", "report uninitialised bytes sent to a file or socket")    \
  OPTION(alloc_dealloc_mismatch, FLAG, "1", "0|1", "report mixed malloc, new and new[]")           \
  OPTION(new_delete_type_mismatch, FLAG, "1", "0|1",                                               \
         "report a delete of the wrong size or alignment")                                         \
  OPTION(leaks, FLAG, "0", "0|1", "report unreachable blocks at exit")                             \
  OPTION(auto_guard, FLAG, "1", "0|1", "guard the first blocks of each stack, and a few later")    \
  OPTION(auto_guard_effort, NUMBER, "1", "1-1000", "multiplies the counts and budgets of that")    \
  OPTION(callers, FLAG, "1", "0|1", "in secure mode, remember who allocated each block")           \
  OPTION(profile_bytes, SIZE, "64K", "SIZE", "in secure mode, one sample per so many; 0 for none") \
  OPTION(poison, NUMBER, "1024", "0-4096",                                                         \
         "in secure mode, the bytes checked in each freed block")                                  \
  OPTION(guard_side, CHOICE, "both", "above|below|both", "which end of a block touches its guard") \
  OPTION(guard_align, POWER, "16", "1-4096", "alignment of guarded blocks; 1 is byte-exact")       \
  OPTION(guard_sample, NUMBER, "0", "0-1000000000", "guard about one block in this many")          \
  OPTION(guard_extra, NUMBER, "0", "0-1000000000", "guard every block while this credit lasts")    \
  OPTION(guard_size, RANGE, "", "MIN-MAX", "guard the blocks of these sizes")                      \
  OPTION(guard_site, SITES, "", "ID", "guard the blocks from this allocation site, or ID+ID")      \
  OPTION(watch_padding, CHOICE, "none", "none|sites|all", "single-step to guard the padding too")  \
  OPTION(guard_budget, SIZE, "0", "SIZE", "memory for guarded blocks; 0 is half of the RAM")       \
  OPTION(guard_pages, FLAG, "0", "0|1", "put a guard after every page of blocks")                  \
  OPTION(guard_markers, FLAG, "1", "0|1", "use the kernel's guard markers rather than mprotect")   \
  OPTION(on_error, CHOICE, "abort", "abort|exit|continue|pause", "what follows a report")          \
  OPTION(exitcode, NUMBER, "1", "0-255", "exit status after errors or leaks")                      \
  OPTION(log_path, PATH, "", "FILE", "append reports to this file; %p is the process id")          \
  OPTION(log_format, CHOICE, "text", "text|json|hunt",                                             \
         "form of the reports; hunt is for --thorough")                                            \
  OPTION(suppressions, PATHS, "", "FILE", "errors and leaks not to report; may be repeated")       \
  OPTION(gen_suppressions, FLAG, "0", "0|1", "end each report with a suppression for it")          \
  OPTION(trace_children, FLAG, "1", "0|1", "check the programs that this one starts too")          \
  OPTION(symbolize, FLAG, "1", "0|1", "look up function, file and line for reports")               \
  OPTION(stats, FLAG, "1", "0|1", "let heaptop and heapdump see this process")                     \
  OPTION(stats_size, SIZE, "128M", "SIZE", "address space for the statistics tables")              \
  OPTION(watcher, HEX, "", "ID", "set by heaptop and heapdump for a program that they start")      \
  OPTION(dump_on_error, PATH, "", "FILE", "save a snapshot on an error; %p is the process id")     \
  OPTION(dump_at_exit, PATH, "", "FILE", "save a snapshot at exit; %p is the process id")          \
  OPTION(purge_delay, NUMBER, "1000", "0-3600000", "milliseconds before free memory is returned")  \
  OPTION(huge_pages, FLAG, "1", "0|1", "ask for transparent huge pages once the heap is large")    \
  OPTION(help, FLAG, "0", "0|1", "list the options")
