/* Loaded with LD_PRELOAD, it makes the calls on one folder fail, those of SQLite included. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum fault { FULL, READ_ONLY, IO_ERROR, TORN };
enum call { READS, CHANGES, NEEDS_ROOM };

/* The test sets these. The calls from number `disk_from` to `disk_to` fail. */
char disk_folder[4096];
long disk_calls, disk_from, disk_to, disk_fault, disk_failures;

#define TRACED 4096
int disk_trace[TRACED]; /* by call, a number that stands for its function; 0 for a read */

static char watched[4096]; /* by descriptor */

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))

static int inside(const char *path) {
    return disk_folder[0] && !strncmp(path, disk_folder, strlen(disk_folder));
}

static int is_watched(int descriptor) {
    return descriptor >= 0 && descriptor < (int)sizeof watched && watched[descriptor];
}

static int fails_at(int line, enum call call) {
    static const int errors[] = {ENOSPC, EROFS, EIO, EIO};
    static const enum call least[] = {NEEDS_ROOM, CHANGES, READS, CHANGES};
    disk_trace[++disk_calls % TRACED] = line;
    if (disk_calls < disk_from || disk_calls > disk_to || call < least[disk_fault]) return 0;
    disk_failures++;
    errno = errors[disk_fault];
    return 1;
}

#define fails(call) fails_at(__LINE__, call)

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int);
    va_end(rest);
    int is_new = (flags & O_CREAT) && access(path, F_OK);
    enum call call = is_new ? NEEDS_ROOM : (flags & O_ACCMODE) == O_RDONLY ? READS : CHANGES;
    if (inside(path) && fails(call)) return -1;
    int descriptor = REAL(open64)(path, flags, mode);
    if (descriptor >= 0 && descriptor < (int)sizeof watched) watched[descriptor] = inside(path);
    return descriptor;
}

int close(int descriptor) {
    if (is_watched(descriptor)) watched[descriptor] = 0;
    return REAL(close)(descriptor);
}

/* A full disk and a torn write both leave the first half behind. */
static int write_fails(int descriptor, const void *bytes, size_t count, off64_t at) {
    struct stat64 file;
    if (!is_watched(descriptor) || fstat64(descriptor, &file)) return 0;
    if (!fails(at < 0 || at + (off64_t)count > file.st_size ? NEEDS_ROOM : CHANGES)) return 0;
    int error = errno;
    if (disk_fault == FULL || (disk_fault == TORN && disk_failures == 1))
        at < 0 ? REAL(write)(descriptor, bytes, count / 2)
               : REAL(pwrite64)(descriptor, bytes, count / 2, at);
    errno = error;
    return 1;
}

ssize_t write(int descriptor, const void *bytes, size_t count) {
    return write_fails(descriptor, bytes, count, -1) ? -1 : REAL(write)(descriptor, bytes, count);
}

ssize_t pwrite64(int descriptor, const void *bytes, size_t count, off64_t at) {
    return write_fails(descriptor, bytes, count, at) ? -1
                                                     : REAL(pwrite64)(descriptor, bytes, count, at);
}

ssize_t read(int descriptor, void *bytes, size_t count) {
    return is_watched(descriptor) && fails_at(0, READS) ? -1 : REAL(read)(descriptor, bytes, count);
}

ssize_t pread64(int descriptor, void *bytes, size_t count, off64_t at) {
    return is_watched(descriptor) && fails_at(0, READS) ? -1
                                                        : REAL(pread64)(descriptor, bytes, count, at);
}

/* No power is cut here, so a real sync would only take time. */
int fsync(int descriptor) { return is_watched(descriptor) && fails(CHANGES) ? -1 : 0; }

int fdatasync(int descriptor) { return fsync(descriptor); }

int ftruncate64(int descriptor, off64_t size) {
    return is_watched(descriptor) && fails(CHANGES) ? -1 : REAL(ftruncate64)(descriptor, size);
}

int rename(const char *from, const char *to) {
    return inside(to) && fails(NEEDS_ROOM) ? -1 : REAL(rename)(from, to);
}

int unlink(const char *path) { return inside(path) && fails(CHANGES) ? -1 : REAL(unlink)(path); }

DIR *opendir(const char *path) { return inside(path) && fails(READS) ? NULL : REAL(opendir)(path); }
