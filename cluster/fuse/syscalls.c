#include "syscalls.h"

#include "base/macros.h"
#include "base/text.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LOOKS_AT_CALLER_MAX 10000
#define LOOK_PAUSE_MICROSECONDS 1000U

/* The line has the call's number, its arguments, and the stack pointer and program counter. It says "running"
 * until the thread has gone to sleep for our answer. */
static bool read_system_call(pid_t thread, char *line, int size)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/syscall", thread);
    for (unsigned look = 0; look < LOOKS_AT_CALLER_MAX; look++) {
        FILE *file = fopen(path, "re");
        if (!file)
            return false;
        bool shown = fgets(line, size, file);
        fclose(file);
        if (!shown || !begins(line, "running"))
            return shown;
        usleep(LOOK_PAUSE_MICROSECONDS);
    }
    return false;
}

enum caller_activity syscall_activity(fuse_req_t request)
{
    static const long writes[] = {SYS_write,    SYS_pwrite64,       SYS_writev,         SYS_pwritev,
                                  SYS_pwritev2, SYS_io_submit,      SYS_io_uring_enter, SYS_splice,
                                  SYS_sendfile, SYS_copy_file_range};
    char line[256];
    if (!read_system_call(fuse_req_ctx(request)->pid, line, sizeof line))
        return CALLER_OTHER;
    /* A worker of io_uring has no program counter, and the number is that of whoever started it. */
    if (strstr(line, " 0x0\n"))
        return CALLER_IO_URING;
    long number = strtol(line, NULL, 10);
    for (size_t i = 0; i < COUNT_OF(writes); i++)
        if (number == writes[i])
            return CALLER_WRITING;
    return CALLER_OTHER;
}

/* Each of these either needs no right to the file, or comes here with a request of its own. */
static bool only_names_a_file(long number)
{
    static const long calls[] = {
        SYS_newfstatat, SYS_statx,     SYS_statfs,    SYS_faccessat,  SYS_faccessat2, SYS_readlinkat,
        SYS_unlinkat,   SYS_renameat2, SYS_linkat,    SYS_fchmodat,   SYS_fchownat,   SYS_utimensat,
        SYS_getxattr,   SYS_lgetxattr, SYS_listxattr, SYS_llistxattr, SYS_mknodat,    SYS_bind,
#ifdef SYS_open
        SYS_stat,       SYS_lstat,     SYS_access,    SYS_readlink,   SYS_unlink,     SYS_rename,
        SYS_renameat,   SYS_link,      SYS_chmod,     SYS_chown,      SYS_lchown,
#endif
    };
    for (size_t i = 0; i < COUNT_OF(calls); i++)
        if (number == calls[i])
            return true;
    return false;
}

static uint32_t rights_to_open(unsigned long flags)
{
    if (flags & O_PATH)
        return LERNAS_READ_DATA | LERNAS_WRITE_DATA; /* it can be opened again through /proc, unasked */
    return ((flags & O_ACCMODE) != O_WRONLY ? LERNAS_READ_DATA : 0U) |
           ((flags & O_ACCMODE) != O_RDONLY ? LERNAS_WRITE_DATA : 0U);
}

uint32_t syscall_rights_needed(fuse_req_t request)
{
    enum { ARGUMENTS = 3 };
    unsigned long arguments[ARGUMENTS];
    char line[256];
    if (!read_system_call(fuse_req_ctx(request)->pid, line, sizeof line) || strstr(line, " 0x0\n"))
        return LERNAS_READ_DATA | LERNAS_WRITE_DATA;
    char *rest;
    long number = strtol(line, &rest, 10);
    for (size_t i = 0; i < ARGUMENTS; i++)
        arguments[i] = strtoul(rest, &rest, 16);
    switch (number) {
#ifdef SYS_open
    case SYS_open:
        return rights_to_open(arguments[1]);
#endif
    case SYS_openat:
        return rights_to_open(arguments[2]);
    case SYS_connect:
    case SYS_sendto:
    case SYS_sendmsg:
        return LERNAS_WRITE_DATA;
    default:
        return only_names_a_file(number) ? 0 : LERNAS_READ_DATA | LERNAS_WRITE_DATA;
    }
}
