// usage: libc_calls [fit | CALL over|under|freed]
// Each call touches exactly `size` bytes at `at`. `fit` makes them all on blocks that are just
// large enough, and with no argument they are listed.
#include <dlfcn.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>
#include <wchar.h>

#define EXPECT(condition) ((condition) ? (void)0 : (puts("failed: " #condition), exit(3)))

void *__memcpy_chk(void *, const void *, size_t, size_t);
void *__memset_chk(void *, int, size_t, size_t);
char *__strcpy_chk(char *, const char *, size_t);
char *__strncat_chk(char *, const char *, size_t, size_t);
int __sprintf_chk(char *, int, size_t, const char *, ...);
int __snprintf_chk(char *, size_t, int, size_t, const char *, ...);
int __fprintf_chk(FILE *, int, const char *, ...);
ssize_t __read_chk(int, void *, size_t, size_t);
ssize_t __recv_chk(int, void *, size_t, size_t, int);
size_t __fread_chk(void *, size_t, size_t, size_t, FILE *);
char *__fgets_chk(char *, size_t, int, FILE *);

enum { AMPLE = 70000 };

static char *at, *spare_text, spare[AMPLE], text[AMPLE]; // text takes up `size` bytes
static wchar_t wide_text[AMPLE];
static size_t size, wides;
static FILE *sink;

#define WIDE_AT ((wchar_t *)(void *)at)

static int file_of_text(size_t length) {
  FILE *file = tmpfile();
  EXPECT(file && write(fileno(file), text, length) == (ssize_t)length);
  EXPECT(lseek(fileno(file), 0, SEEK_SET) == 0);
  return fileno(file);
}

static FILE *stream_of_text(size_t length) { return fdopen(file_of_text(length), "r"); }

static int socket_with_text(void) {
  int ends[2];
  EXPECT(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  EXPECT(send(ends[0], text, size, 0) == (ssize_t)size);
  return ends[1];
}

static char *emptied(void) { return memset(at, 0, sizeof(wchar_t)); }
static int arrived(ssize_t count) { return count == (ssize_t)size && strcmp(at, text) == 0; }

static ssize_t scatter(void) {
  struct iovec parts[] = {{spare, 0}, {at, AMPLE}, {spare, AMPLE}};
  return readv(file_of_text(size), parts, 3);
}

static ssize_t receive_message(void) {
  struct msghdr message = {.msg_iov = &(struct iovec){at, AMPLE}, .msg_iovlen = 1};
  return recvmsg(socket_with_text(), &message, 0);
}

static ssize_t receive_messages(void) {
  struct mmsghdr all[2] = {{.msg_hdr = {.msg_iov = &(struct iovec){at, AMPLE}, .msg_iovlen = 1}}};
  return recvmmsg(socket_with_text(), all, 2, MSG_DONTWAIT, NULL) == 1 ? (ssize_t)all[0].msg_len
                                                                       : -1;
}

static ssize_t send_message(void) {
  int ends[2];
  struct msghdr message = {.msg_iov = &(struct iovec){at, size}, .msg_iovlen = 1};
  return socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 ? sendmsg(ends[0], &message, 0) : -1;
}

static int spawn_with(char *argument) {
  pid_t child;
  return posix_spawn(&child, "/", NULL, NULL, (char *[]){"name", argument, NULL}, environ);
}

// Ours stands in where libc has no such function.
static size_t truncating_copy(char *to, const char *from, size_t limit) {
  size_t (*copy)(char *, const char *, size_t) = dlsym(RTLD_DEFAULT, "strlcpy");
  return copy ? copy(to, from, limit) : strlen(strcpy(to, from));
}

static int by_byte(const void *a, const void *b) { return *(const char *)a - *(const char *)b; }

// CALL(label, function in the report, a condition that makes the call).
#define WRITES(CALL)                                                                               \
  CALL(memcpy, memcpy, memcpy(at, text, size) == at)                                               \
  CALL(memmove, memmove, memmove(at, text, size) == at)                                            \
  CALL(mempcpy, mempcpy, mempcpy(at, text, size) == at + size)                                     \
  CALL(memccpy, memccpy, memccpy(at, text, 0, AMPLE) == at + size)                                 \
  CALL(memset, memset, memset(at, 1, size) == at)                                                  \
  CALL(explicit_bzero, explicit_bzero, (explicit_bzero(at, size), !*at))                           \
  CALL(strcpy, strcpy, strcpy(at, text) == at)                                                     \
  CALL(stpcpy, stpcpy, stpcpy(at, text) == at + size - 1)                                          \
  CALL(strncpy, strncpy, strncpy(at, "", size) == at)                                              \
  CALL(stpncpy, stpncpy, stpncpy(at, "a", size) == at + 1)                                         \
  CALL(sprintf, sprintf, sprintf(at, "%s", text) == (int)size - 1)                                 \
  CALL(snprintf, snprintf, snprintf(at, AMPLE, "%s", text) == (int)size - 1)                       \
  CALL(cut_snprintf, snprintf, snprintf(at, size, "%s and more", text) == (int)size + 8)           \
  CALL(wmemset, wmemset, wmemset(WIDE_AT, 1, wides))                                               \
  CALL(wmemcpy, wmemcpy, wmemcpy(WIDE_AT, wide_text, wides))                                       \
  CALL(wcscpy, wcscpy, wcscpy(WIDE_AT, wide_text))                                                 \
  CALL(wcsncpy, wcsncpy, wcsncpy(WIDE_AT, L"", wides))                                             \
  CALL(read, read, arrived(read(file_of_text(size), at, AMPLE)))                                   \
  CALL(pread, pread, arrived(pread(file_of_text(size), at, AMPLE, 0)))                             \
  CALL(recv, recv, arrived(recv(socket_with_text(), at, AMPLE, 0)))                                \
  CALL(recvfrom, recvfrom, arrived(recvfrom(socket_with_text(), at, AMPLE, 0, NULL, NULL)))        \
  CALL(fread, fread, fread(at, 7, AMPLE / 7, stream_of_text(size)) == size / 7)                    \
  CALL(fgets, fgets, fgets(at, AMPLE, stream_of_text(size - 1)) == at && !strcmp(at, text))        \
  CALL(fgets_of_nuls, fgets,                                                                       \
       (text[1] = 0, text[size - 2] = '\n', fgets(at, AMPLE, stream_of_text(size + 9)) == at))     \
  CALL(readv, readv, arrived(scatter()))                                                           \
  CALL(recvmsg, recvmsg, arrived(receive_message()))                                               \
  CALL(recvmmsg, recvmmsg, arrived(receive_messages()))                                            \
  CALL(raw_read, read, arrived(syscall(SYS_read, file_of_text(size), at, (size_t)AMPLE)))          \
  CALL(getrandom, getrandom, getrandom(at, size, 0) > 0)                                           \
  CALL(strlcpy, strlcpy, truncating_copy(at, text, AMPLE) == size - 1)                             \
  CALL(memcpy_chk, memcpy, __memcpy_chk(at, text, size, AMPLE) == at)                              \
  CALL(memset_chk, memset, __memset_chk(at, 0, size, AMPLE) == at)                                 \
  CALL(strcpy_chk, strcpy, __strcpy_chk(at, text, AMPLE) == at)                                    \
  CALL(sprintf_chk, sprintf, __sprintf_chk(at, 1, AMPLE, "%s", text) == (int)size - 1)             \
  CALL(snprintf_chk, snprintf, __snprintf_chk(at, AMPLE, 1, AMPLE, "%s", text) == (int)size - 1)   \
  CALL(read_chk, read, arrived(__read_chk(file_of_text(size), at, AMPLE, AMPLE)))                  \
  CALL(recv_chk, recv, arrived(__recv_chk(socket_with_text(), at, AMPLE, AMPLE, 0)))               \
  CALL(fread_chk, fread, __fread_chk(at, AMPLE, 1, AMPLE, stream_of_text(size)) == size)           \
  CALL(fgets_chk, fgets, __fgets_chk(at, AMPLE, AMPLE, stream_of_text(size - 1)) == at)

// These find as much of `text` in the block as fits.
#define READS(CALL)                                                                                \
  CALL(memcpy_from, memcpy, memcpy(spare, at, size))                                               \
  CALL(memcmp, memcmp, memcmp(at, text, size) == 0)                                                \
  CALL(memchr, memchr, memchr(at, 0, AMPLE) == at + size - 1)                                      \
  CALL(strlen, strlen, strlen(at) == size - 1)                                                     \
  CALL(strnlen, strnlen, strnlen(at, AMPLE) == size - 1)                                           \
  CALL(strcpy_from, strcpy, strcpy(spare, at))                                                     \
  CALL(strncpy_from, strncpy, strncpy(spare, at, AMPLE))                                           \
  CALL(strdup, strdup, strdup(at))                                                                 \
  CALL(strndup, strndup, strndup(at, AMPLE))                                                       \
  CALL(strcmp, strcmp, strcmp(text, at) == 0)                                                      \
  CALL(strncmp, strncmp, strncmp(at, text, AMPLE) == 0)                                            \
  CALL(strcasecmp, strcasecmp, strcasecmp(at, text) == 0)                                          \
  CALL(strrchr, strrchr, strrchr(at, 'a') == at + size - 2)                                        \
  CALL(strstr_for, strstr, strstr(text, at) == text)                                               \
  CALL(write, write, write(fileno(sink), at, size) == (ssize_t)size)                               \
  CALL(writev, writev, writev(fileno(sink), &(struct iovec){at, size}, 1) == (ssize_t)size)        \
  CALL(sendmsg, sendmsg, send_message() == (ssize_t)size)                                          \
  CALL(setsockopt, setsockopt, setsockopt(-1, 0, 0, at, (socklen_t)size) == -1)                    \
  CALL(poll, poll, poll((struct pollfd *)(void *)at, size / sizeof(struct pollfd), 0) >= -1)       \
  CALL(open, open, open(at, O_RDONLY) == -1)                                                       \
  CALL(raw_openat, openat, syscall(SYS_openat, AT_FDCWD, at, O_RDONLY) == -1)                      \
  CALL(rename, rename, rename("", at) == -1)                                                       \
  CALL(fopen, fopen, !fopen(at, "r"))                                                              \
  CALL(execv, execv, execv("/", (char *[]){"name", at, NULL}) == -1)                               \
  CALL(execlp, execlp, execlp("/", "name", at, NULL) == -1)                                        \
  CALL(posix_spawn, posix_spawn, spawn_with(at) != 0)                                              \
  CALL(strspn, strspn, strspn(at, "a") == size - 1)                                                \
  CALL(memmem, memmem, memmem(at, AMPLE, "a", 2) == at + size - 2)                                 \
  CALL(memrchr, memrchr, memrchr(at, 'a', size) == at + size - 2)                                  \
  CALL(strtoul, strtoul, strtoul(at, &spare_text, 16) && spare_text == at + size - 1)              \
  CALL(sscanf, sscanf, sscanf(at, "%d", (int *)spare) == 0)                                        \
  CALL(qsort, qsort, (qsort(at, size / 2, 2, by_byte), *at))                                       \
  CALL(fwrite, fwrite, fwrite(at, size, 1, sink) == 1)                                             \
  CALL(fputs, fputs, fputs(at, sink) >= 0)                                                         \
  CALL(fprintf, fprintf,                                                                           \
       fprintf(sink, "%%%*d%Lf%-5.2f%zu%c%p%m%s", 3, 1, 1.0L, 2.0, size, 'c', text, at) > 0)       \
  CALL(fprintf_chk, fprintf, __fprintf_chk(sink, 1, "%.*s", AMPLE, at) > 0)                        \
  CALL(asprintf, asprintf, asprintf(&spare_text, "%s", at) > 0)

// These read before they write, or can be judged only once they have read.
#define OTHERS(CALL)                                                                               \
  CALL(strcat, strcat, strcat(emptied(), text))                                                    \
  CALL(strncat, strncat, strncat(strcat(emptied(), "a"), text, size - 2))                          \
  CALL(strncat_chk, strncat, __strncat_chk(emptied(), text, AMPLE, AMPLE))                         \
  CALL(wcscat, wcscat, emptied() && wcscat(WIDE_AT, wide_text))

#define DEFINE(label, function, condition)                                                         \
  static void call_##label(void) { EXPECT(condition); }
WRITES(DEFINE)
READS(DEFINE)
OTHERS(DEFINE)

static const struct call {
  const char *label, *function, *access;
  void (*make)(void);
} calls[] = {
#define LIST_WRITE(label, function, condition) {#label, #function, "written", call_##label},
#define LIST_READ(label, function, condition) {#label, #function, "read", call_##label},
#define LIST_OTHER(label, function, condition) {#label, #function, "both", call_##label},
    WRITES(LIST_WRITE) READS(LIST_READ) OTHERS(LIST_OTHER)};

static void make(const struct call *call, size_t touched, const char *mistake) {
  size = touched;
  wides = size / sizeof(wchar_t);
  memset(text, 'a', size);
  wmemset(wide_text, L'a', wides);
  text[size - 1] = '\0';
  wide_text[wides - 1] = L'\0';
  size_t room = strcmp(mistake, "over") == 0 ? size - 1 : size;
  char *block = memcpy(malloc(room), text, room);
  at = strcmp(mistake, "under") == 0 ? block - sizeof(wchar_t) : block;
  if (strcmp(mistake, "freed") == 0) free(block);
  call->make();
  if (!*mistake) free(block);
}

int main(int argc, char **argv) {
  sink = fopen("/dev/null", "w");
  for (const struct call *call = calls; call < calls + sizeof calls / sizeof *calls; call++) {
    if (argc == 1) {
      printf("%s %s %s\n", call->label, call->function, call->access);
    } else if (argc == 2) {
      for (size_t touched = 8; touched < AMPLE; touched *= 8) make(call, touched, "");
    } else if (strcmp(argv[1], call->label) == 0) {
      make(call, 32, argv[2]);
    }
  }
}
