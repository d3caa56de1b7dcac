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

#include "tests/sim/world.h"

/* Defines a test that runs its body, which checks with EXPECT, once for each of so many seeds. */
#define STORY(name, seeds)                                    \
    static void name##_story(void *unused);                   \
    static void name(void **state)                            \
    {                                                         \
        for (uint64_t seed = 1; seed <= (seeds); seed++)      \
            assert_true(world_run(seed, name##_story, NULL)); \
    }                                                         \
    static void name##_story(void *unused)

#define EXPECT_RESULT(call, expected)                                                              \
    do {                                                                                           \
        long long result_ = (call);                                                                \
        EXPECT(result_ == (expected), "%s:%d: %s gives %lld", __FILE__, __LINE__, #call, result_); \
    } while (0)

#define HEAD_AT(number) (&world.machines[number])

/* Runs on the observer, as a head that the cluster does not have. */
struct store *open_store_directly(void);

void expect_clean_check(struct machine *machine);
struct machine *metadata_server(void);

/* One of the heads that are not the metadata server. */
struct machine *other_head(unsigned index);
