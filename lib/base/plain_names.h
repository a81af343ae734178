// Read before every source file of the library, and so after all of a packager's flags. With these
// set, libc's headers would rename or redefine the very functions that we define.
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
