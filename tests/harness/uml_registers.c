/* Preloaded into User-Mode Linux, whose buffer for a process's vector registers has a fixed size. The host
 * takes only the whole set, and on a processor with AMX that is larger. So the rest is filled in here. */
#include <dlfcn.h>
#include <elf.h>
#include <errno.h>
#include <stdarg.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/uio.h>

static long (*next_ptrace)(enum __ptrace_request request, ...);

/* Its own stacks are small, and it runs one thread at a time. */
static char registers[1 << 16];

__attribute__((constructor)) static void find_next(void)
{
    next_ptrace = dlsym(RTLD_NEXT, "ptrace");
}

static long set_whole(pid_t process, const struct iovec *part)
{
    struct iovec whole = {registers, sizeof registers};

    if (next_ptrace(PTRACE_GETREGSET, process, NT_X86_XSTATE, &whole) < 0)
        return -1;
    memcpy(registers, part->iov_base, part->iov_len);
    return next_ptrace(PTRACE_SETREGSET, process, NT_X86_XSTATE, &whole);
}

__attribute__((visibility("default"))) long ptrace(enum __ptrace_request request, ...)
{
    va_list arguments;

    va_start(arguments, request);
    pid_t process = va_arg(arguments, pid_t);
    void *address = va_arg(arguments, void *);
    void *data = va_arg(arguments, void *);

    va_end(arguments);
    long result = next_ptrace(request, process, address, data);

    if (result < 0 && errno == EFAULT && request == PTRACE_SETREGSET && address == (void *)NT_X86_XSTATE)
        return set_whole(process, data);
    return result;
}
