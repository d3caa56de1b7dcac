/* cmocka tests that are stories in a simulated world. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/ranges.h"
#include "store/check.h"
#include "tests/sim/world.h"

/* With LERNAS_STORY set, only the stories whose names contain it run. */
bool story_chosen(const char *name);

/* Defines a test that runs its body, which checks with EXPECT, once for each of so many seeds. */
#define STORY(name, seeds)                                                      \
    static void name##_story(void *unused);                                     \
    static void name(void **state)                                              \
    {                                                                           \
        for (uint64_t seed = 1; seed <= (seeds) && story_chosen(#name); seed++) \
            assert_true(world_run(seed, name##_story, NULL));                   \
    }                                                                           \
    static void name##_story(void *unused)

#define EXPECT_RESULT(call, expected)                                                              \
    do {                                                                                           \
        long long result_ = (call);                                                                \
        EXPECT(result_ == (expected), "%s:%d: %s gives %lld", __FILE__, __LINE__, #call, result_); \
    } while (0)

/* Carries out an admin request that must succeed, and gives its answer. */
#define ADMIN(machine, ...)                                                            \
    ({                                                                                 \
        json_t *answer_;                                                               \
        int error_ = ask_admin(machine, &answer_, __VA_ARGS__);                        \
        EXPECT(!error_, "%s:%d: the request gives %d: %s", __FILE__, __LINE__, error_, \
               json_string_value(answer_));                                            \
        answer_;                                                                       \
    })

#define EXPECT_TEXT(text, expected)                                                                    \
    do {                                                                                               \
        const char *text_ = (text);                                                                    \
        EXPECT(text_ &&strcmp(text_, expected) == 0, "%s:%d: %s is \"%s\"", __FILE__, __LINE__, #text, \
               text_ ? text_ : "(null)");                                                              \
    } while (0)

static inline json_int_t number_in(const json_t *object, const char *field)
{
    return json_integer_value(json_object_get(object, field));
}

static inline const char *text_in(const json_t *object, const char *field)
{
    return json_string_value(json_object_get(object, field));
}

static inline json_t *entry_in(const json_t *object, const char *list, size_t index)
{
    return json_array_get(json_object_get(object, list), index);
}

static inline size_t count_in(const json_t *object, const char *list)
{
    return json_array_size(json_object_get(object, list));
}

#define HEAD_AT(number) (&world.machines[number])

/* Runs on the observer, as a head that the cluster does not have. */
struct store *open_store_directly(void);

/* The store's half of a check, on a view of a new checkpoint. */
void check_store(struct store *store, struct report *report);
uint64_t count_in_set(struct store *store, unsigned set);
void expect_clean_check(struct machine *machine);
struct machine *metadata_server(void);

/* One of the heads that are not the metadata server. */
struct machine *other_head(unsigned index);

/* Waits for the job that an admin request has answered with, and gives its entry. */
json_t *await_job(struct machine *machine, const json_t *answer);
void await_whole_volume(struct machine *machine);

/* Files whose every block tells its `mark` and its number. */
wire_handle make_marked(struct machine *machine, wire_handle directory, const char *name, uint32_t mark,
                        unsigned blocks);
int write_marked(struct machine *machine, wire_handle file, uint32_t mark, struct range blocks,
                 uint32_t flags);
void expect_marked(struct machine *machine, wire_handle file, uint32_t mark, struct range blocks);
/* Reads every fourth block as an NFS server does, which is told -EINPROGRESS when its client is to wait. */
unsigned count_reads_that_give(struct machine *machine, wire_handle file, unsigned blocks, int error);
/* For disks_garble. With a context, only the block of that number. */
bool is_marked(const void *block, void *number);
/* Follows names from a directory, or fails. */
wire_handle find_path(struct machine *machine, wire_handle directory, const char *path);
void expect_refusal(const char *request, const char *words);
/* Of head 1. */
uint64_t blocks_free(wire_handle file);
/* Makes the files "0", "1" and so on, many at once, each with so many bytes. Stops at the first error, and
 * returns how many it has made. */
unsigned make_files(struct machine *machine, wire_handle directory, struct range numbers, size_t bytes);
const char *numbered(unsigned number);

/* For `world.on_halt`, where a head may halt. */
void stay_down(struct machine *machine);
struct filesystem_status status_of(const struct machine *machine);
/* Moves the server's role, and returns once that head serves. */
void relocate(struct machine *successor);
/* So that their caches are empty. */
void restart_heads(void);
