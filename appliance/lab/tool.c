#include "appliance/lab/tool.h"

#include <errno.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"

enum { STREAM_COUNT = 3 };

static char *contents_of(int stream)
{
    lseek(stream, 0, SEEK_SET);

    char *text = file_read_descriptor(stream, NULL);

    return text ? text : text_format("%s", "");
}

bool tool_run(const char *const *command, const char *input, char **output, struct refusal *refusal)
{
    posix_spawn_file_actions_t actions;
    int streams[STREAM_COUNT];
    int status = -1;
    pid_t child;

    posix_spawn_file_actions_init(&actions);
    for (int i = 0; i < STREAM_COUNT; i++) {
        streams[i] = memfd_create("stream", MFD_CLOEXEC);
        posix_spawn_file_actions_adddup2(&actions, streams[i], i);
    }

    int error = input && pwrite(streams[STDIN_FILENO], input, strlen(input), 0) < 0
                    ? errno
                    : posix_spawnp(&child, command[0], &actions, NULL, (char *const *)command, environ);

    if (!error)
        waitpid(child, &status, 0); /* NOLINT(clang-analyzer-core.CallAndMessage): errno was not 0 */

    char *complaint = contents_of(streams[STDERR_FILENO]);

    complaint[strcspn(complaint, "\n")] = '\0';
    if (status)
        refusal_fill(refusal, NULL, "%s: %s", basename(command[0]), error ? strerror(error) : complaint);
    else if (output)
        *output = contents_of(streams[STDOUT_FILENO]);
    free(complaint);
    for (int i = 0; i < STREAM_COUNT; i++)
        close(streams[i]);
    posix_spawn_file_actions_destroy(&actions);
    return status == 0;
}

bool tool_ip(const char *netns, struct refusal *refusal, const char *format, ...)
{
    va_list arguments;
    char *lines;

    va_start(arguments, format);
    if (vasprintf(&lines, format, arguments) < 0)
        abort();
    va_end(arguments);

    bool ok = tool_run(netns ? TOOL("ip", "-netns", netns, "-batch", "-") : TOOL("ip", "-batch", "-"), lines,
                       NULL, refusal);

    free(lines);
    return ok;
}
