/* What the tests of liblernas share: a lernasd for each program, and a session and a directory for each test.
 * Every test ends with a check of the whole filesystem. The functions here fail the test if their call fails.
 */
#pragma once

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/checksum.h"
#include "base/macros.h"
#include "lernas.h"

extern struct lernas *session;
extern struct lernas_handle share_root;
extern struct lernas_handle here; /* empty, mode 0777 */
extern char daemon_directory[];
extern char socket_path[];

/* Alice and Bob share the group STAFF, which is Alice's own. Carol shares nothing. */
enum { STAFF = 500 };
extern const struct lernas_identity alice, bob, carol;

#define TEST(function) cmocka_unit_test_setup_teardown(function, begin_test, end_test)
#define RUN_TESTS(tests) cmocka_run_group_tests(tests, start_daemon, remove_daemon)

/* Negative numbers are printed as such, which assert_int_equal does not do. */
#define assert_result(call, expected) \
    check_result((long long)(call), (long long)(expected), #call, __FILE__, __LINE__)
#define assert_ok(call) assert_result(call, 0)
#define assert_same_file(a, b) assert_memory_equal(&(a), &(b), sizeof(struct lernas_handle))

/* For what lernasd does in the background, such as freeing space. */
#define assert_eventually(condition)                 \
    for (int tries = 0; !(condition); tries++) {     \
        if (tries == 3000)                           \
            fail_msg("still false: %s", #condition); \
        usleep(10000);                               \
    }

void check_result(long long result, long long expected, const char *call, const char *file, int line);

int start_daemon(void **state);
int remove_daemon(void **state);
int begin_test(void **state);
int end_test(void **state);

/* After either of the first two, `session` is of no use until resume_daemon replaces it. */
void stop_daemon(void);
void kill_daemon(void);
void resume_daemon(void);
void signal_daemon(int signal);

struct lernas *new_session(void);

/* Runs `body` in a child process with a session of its own, and returns once it has called child_ready(). */
pid_t start_child(void (*body)(struct lernas_handle file), struct lernas_handle file);
void child_ready(void);
void kill_child(pid_t child);

int try_create(const struct lernas_identity *who, struct lernas_handle directory, const char *name,
               uint32_t mode);
struct lernas_handle create_as(const struct lernas_identity *who, struct lernas_handle directory,
                               const char *name, uint32_t mode);
struct lernas_handle make_file(struct lernas_handle directory, const char *name);
struct lernas_handle make_directory(struct lernas_handle directory, const char *name);
int try_lookup(struct lernas_handle directory, const char *name);
void assert_names(struct lernas_handle directory, const char *name, struct lernas_handle file);

struct lernas_attributes attributes_of(struct lernas_handle file);
int set_mode(const struct lernas_identity *who, struct lernas_handle file, uint32_t mode);
int set_size(const struct lernas_identity *who, struct lernas_handle file, uint64_t size);
uint64_t bytes_free(void);

/* A pattern's bytes depend on its seed and on their offset in the file. Seed 0 is all zeros. */
void fill_pattern(uint8_t *data, uint64_t offset, size_t size, unsigned seed);
void write_pattern(struct lernas_handle file, uint64_t offset, size_t size, unsigned seed, uint32_t flags);
void assert_pattern(struct lernas_handle file, uint64_t offset, size_t size, unsigned seed);

/* A request of docs/programming/requests.md, with ' for ". The answer, or the reason, lasts until the next
 * call. */
int try_admin(const char **answer, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* A name that lasts until the next call. */
const char *numbered(const char *prefix, unsigned number);
