#include "fixture.h"

#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

struct lernas *session;
struct lernas_handle share_root, here;
char daemon_directory[] = "/var/tmp/lernas-lib-XXXXXX";
char socket_path[PATH_MAX];

static const uint32_t bobs_groups[] = {77, STAFF};
const struct lernas_identity alice = {.uid = 1001, .gid = STAFF};
const struct lernas_identity bob = {.uid = 1002, .gid = 1002, .group_count = 2, .groups = bobs_groups};
const struct lernas_identity carol = {.uid = 1003, .gid = 1003};

static int ready_pipe[2];

void check_result(long long result, long long expected, const char *call, const char *file, int line)
{
    if (result == expected)
        return;
    print_error("%s\n    gave %lld (%s), not %lld\n", call, result,
                result < 0 ? strerror(-result) : "no error", expected);
    _fail(file, line);
}

static int run(const char *command)
{
    char line[PATH_MAX];
    snprintf(line, sizeof line, "%s %s", command, daemon_directory);
    return system(line);
}

int start_daemon(void **state)
{
    strcpy(strrchr(daemon_directory, '-'), "-XXXXXX");
    assert_non_null(mkdtemp(daemon_directory));
    snprintf(socket_path, sizeof socket_path, "%s/lernasd.sock", daemon_directory);
    return run("tests/standalone start");
}

int remove_daemon(void **state)
{
    return run("tests/standalone stop") | run("rm -r");
}

void stop_daemon(void)
{
    assert_ok(run("tests/standalone stop"));
}

void signal_daemon(int signal)
{
    char path[PATH_MAX];
    int pid;
    snprintf(path, sizeof path, "%s/lernasd.pid", daemon_directory);
    FILE *file = fopen(path, "r");
    assert_non_null(file);
    assert_result(fscanf(file, "%d", &pid), 1);
    fclose(file);
    assert_ok(kill(pid, signal));
}

void kill_daemon(void)
{
    signal_daemon(SIGKILL);
    assert_result(poll(&(struct pollfd){.fd = lernas_descriptor(session), .events = POLLIN}, 1, 30000), 1);
    stop_daemon();
}

void resume_daemon(void)
{
    lernas_disconnect(session);
    assert_ok(run("tests/standalone start"));
    session = new_session();
}

struct lernas *new_session(void)
{
    struct lernas *connected;
    assert_ok(lernas_connect(socket_path, &connected));
    return connected;
}

int begin_test(void **state)
{
    static unsigned tests;
    session = new_session();
    assert_ok(lernas_root(session, "main", "data", &share_root));
    here = make_directory(share_root, numbered("test", ++tests));
    return 0;
}

int end_test(void **state)
{
    char *report = NULL;
    int faults = lernas_check(session, "main", &report);
    if (faults != 0) {
        print_error("lernas_check gave %d:\n%s\n", faults, report ? report : "");
        run("grep --recursive --no-filename --include='*.log' ''");
    }
    free(report);
    lernas_disconnect(session);
    return faults;
}

pid_t start_child(void (*body)(struct lernas_handle file), struct lernas_handle file)
{
    char byte;
    assert_ok(pipe(ready_pipe));
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        setenv("CMOCKA_TEST_ABORT", "1", 1); /* a failure must not go on to run the parent's tests */
        session = new_session();
        body(file);
        for (;;)
            pause();
    }
    close(ready_pipe[1]);
    assert_result(read(ready_pipe[0], &byte, 1), 1);
    close(ready_pipe[0]);
    return child;
}

void child_ready(void)
{
    assert_result(write(ready_pipe[1], "", 1), 1);
}

void kill_child(pid_t child)
{
    int status;
    assert_ok(kill(child, SIGKILL));
    assert_result(waitpid(child, &status, 0), child);
    assert_result(WTERMSIG(status), SIGKILL);
}

int try_create(const struct lernas_identity *who, struct lernas_handle directory, const char *name,
               uint32_t mode)
{
    return lernas_create(session, who, &directory, name, &(struct lernas_creation){.mode = mode}, NULL);
}

struct lernas_handle create_as(const struct lernas_identity *who, struct lernas_handle directory,
                               const char *name, uint32_t mode)
{
    struct lernas_attributes created;
    assert_ok(
        lernas_create(session, who, &directory, name, &(struct lernas_creation){.mode = mode}, &created));
    return created.handle;
}

struct lernas_handle make_file(struct lernas_handle directory, const char *name)
{
    return create_as(NULL, directory, name, S_IFREG | 0644);
}

struct lernas_handle make_directory(struct lernas_handle directory, const char *name)
{
    return create_as(NULL, directory, name, S_IFDIR | 0777);
}

int try_lookup(struct lernas_handle directory, const char *name)
{
    return lernas_lookup(session, NULL, &directory, name, NULL);
}

void assert_names(struct lernas_handle directory, const char *name, struct lernas_handle file)
{
    struct lernas_attributes found;
    assert_ok(lernas_lookup(session, NULL, &directory, name, &found));
    assert_same_file(found.handle, file);
}

struct lernas_attributes attributes_of(struct lernas_handle file)
{
    struct lernas_attributes attributes;
    assert_ok(lernas_getattr(session, &file, &attributes));
    return attributes;
}

int set_mode(const struct lernas_identity *who, struct lernas_handle file, uint32_t mode)
{
    return lernas_setattr(session, who, &file, LERNAS_SET_MODE, &(struct lernas_attributes){.mode = mode},
                          NULL);
}

int set_size(const struct lernas_identity *who, struct lernas_handle file, uint64_t size)
{
    return lernas_setattr(session, who, &file, LERNAS_SET_SIZE, &(struct lernas_attributes){.size = size},
                          NULL);
}

uint64_t bytes_free(void)
{
    struct lernas_space space;
    assert_ok(lernas_statfs(session, NULL, &share_root, &space));
    assert_true(space.bytes_free <= space.bytes_total && space.files_free <= space.files_total);
    return space.bytes_free;
}

void fill_pattern(uint8_t *data, uint64_t offset, size_t size, unsigned seed)
{
    for (size_t i = 0; i < size; i++) {
        uint64_t mixed = (offset + i + 1) * (2 * seed + 1) * 0x9e3779b97f4a7c15;
        data[i] = seed ? (mixed >> 56 ^ mixed >> 37) | 1 : 0;
    }
}

void write_pattern(struct lernas_handle file, uint64_t offset, size_t size, unsigned seed, uint32_t flags)
{
    uint8_t *data = malloc(size);
    fill_pattern(data, offset, size, seed);
    assert_result(lernas_write(session, &file, offset, data, size, flags), size);
    free(data);
}

void assert_pattern(struct lernas_handle file, uint64_t offset, size_t size, unsigned seed)
{
    uint8_t *expected = malloc(size), *data = malloc(size);
    fill_pattern(expected, offset, size, seed);
    memset(data, 0xee, size);
    assert_result(lernas_read(session, &file, offset, data, size), size);
    for (size_t i = 0; i < size; i++)
        if (data[i] != expected[i])
            fail_msg("byte %zu is %#x, not the %#x of pattern %u", (size_t)offset + i, data[i], expected[i],
                     seed);
    free(expected);
    free(data);
}

const char *numbered(const char *prefix, unsigned number)
{
    static _Thread_local char name[LERNAS_NAME_MAX + 1];
    snprintf(name, sizeof name, "%s%u", prefix, number);
    return name;
}

int try_admin(const char **answer, const char *format, ...)
{
    static char reason[LERNAS_REASON_MAX];
    static char *text;
    char request[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(request, sizeof request, format, arguments);
    va_end(arguments);
    for (char *quote = request; (quote = strchr(quote, '\''));)
        *quote = '"';
    free(text);
    text = NULL;
    int error = lernas_manage(session, "main", request, &text, reason);

    if (answer)
        *answer = error ? reason : text;
    return error;
}
