/* Directory quotas amid everything else: they come and go on a few directories, between which all actors move
 * files and directories. `fs check` judges the counts at any time. At the end they must be what a walk finds.
 */
#include "actors.h"

#include <stdio.h>

#include "base/log.h"
#include "story.h"

enum { ROOMS = 5, THINGS = 4, TIGHT_BLOCKS = 12 };

/* The last has a hard limit throughout. */
static const char *const paths[ROOMS] = {"rooms", "rooms/a", "rooms/a/b", "rooms/c", "rooms/c/tight"};
static const unsigned parents[ROOMS] = {0, 0, 1, 0, 3};
static wire_handle rooms[ROOMS];
static bool enabled;

void quotas_prepare(wire_handle root)
{
    if (!(enabled = !world.format_1 && one_in(2)))
        return;
    for (unsigned i = 0; i < ROOMS; i++)
        EXPECT_RESULT(ask_create(HEAD_AT(1), i ? rooms[parents[i]] : root, basename(paths[i]),
                                 S_IFDIR | ACCESSPERMS, &rooms[i]),
                      0);
    ADMIN(HEAD_AT(1), "{'do': 'quota-set-directory', 'share': 'data', 'path': '%s', 'bytes': %d}",
          paths[ROOMS - 1], TIGHT_BLOCKS * BLOCK_BYTES);
}

static json_t *list_quotas(struct actor *actor)
{
    json_t *answer;
    int result;

    while (actor_lost(actor, result = ask_admin(actor_choose_head(actor), &answer,
                                                "{'do': 'quota-list', 'share': 'data'}")))
        continue;
    EXPECT_RESULT(result, 0);
    return json_object_get(answer, "quotas");
}

static void expect_limit_kept(struct actor *actor)
{
    json_t *quota;
    size_t index;

    json_array_foreach(list_quotas(actor), index, quota)
    {
        if (text_in(quota, "path") && strcmp(text_in(quota, "path"), paths[ROOMS - 1]) == 0)
            EXPECT(number_in(quota, "bytes_used") <= TIGHT_BLOCKS * BLOCK_BYTES,
                   "a directory's hard limit has been passed");
    }
}

/* Things with even numbers are directories. It is one of those, or a room. */
static wire_handle pick_directory(struct actor *actor)
{
    wire_handle room = rooms[pick(0, ROOMS - 1)];
    wire_attributes found;
    int result =
        one_in(2) ? -ENOENT : ask_lookup(actor_choose_head(actor), room, one_in(2) ? "0" : "2", &found);

    if (result == -ENOENT || actor_lost(actor, result))
        return room;
    EXPECT_RESULT(result, 0);
    return found.handle;
}

static int make_or_write(struct actor *actor, wire_handle directory, unsigned thing, const char *name)
{
    static const uint8_t data[3 * BLOCK_BYTES] = {1};
    wire_attributes file;
    int result = ask_create(actor_choose_head(actor), directory, name,
                            (thing % 2 ? S_IFREG : S_IFDIR) | ACCESSPERMS, NULL);

    if (thing % 2 == 0 || (result && result != -EEXIST) ||
        (result = ask_lookup(actor_choose_head(actor), directory, name, &file)))
        return result;
    return ask_write(actor_choose_head(actor),
                     (wire_access){file.handle, pick(0, 6 * BLOCK_BYTES), pick(1, sizeof data),
                                   one_in(2) ? WRITE_STABLE : 0},
                     data);
}

static int change_something(struct actor *actor)
{
    unsigned thing = pick(0, THINGS - 1);
    char name[] = {(char)('0' + thing), '\0'};
    wire_handle directory = pick_directory(actor);
    wire_handle other = pick_directory(actor);
    unsigned choice = pick(0, 9);

    if (choice < 2)
        return ask_admin(actor_choose_head(actor), NULL,
                         "{'do': 'quota-set-%s', 'share': 'data', 'path': '%s', 'files': %d}",
                         one_in(3) ? "default" : "directory", paths[pick(0, ROOMS - 2)],
                         one_in(2) ? 0 : 1000);
    if (choice < 6)
        return make_or_write(actor, directory, thing, name);
    if (choice < 9)
        return ask_server(actor_choose_head(actor), directory,
                          (wire_arguments){CALL_RENAME, .as.naming = {name, 0, other, name}}, NULL);
    return ask_remove(actor_choose_head(actor), directory, name, thing % 2 ? 0 : NAME_DIRECTORY);
}

/* The actors race for the same names. */
static bool is_fair_answer(int result)
{
    static const int errors[] = {0, EDQUOT, EXDEV, ENOENT, EEXIST, ENOTEMPTY, ESTALE, EINVAL};

    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        if (result == -errors[i])
            return true;
    }
    return false;
}

void quotas_step(struct actor *actor)
{
    if (!enabled)
        return;
    for (unsigned i = pick(1, 6); i; i--) {
        int result = change_something(actor);

        EXPECT(actor_lost(actor, result) || is_fair_answer(result), "a call under directory quotas gives %d",
               result);
    }
    expect_limit_kept(actor);
}

/* Adds the files and blocks below a directory to `found`. */
static void add_up(struct actor *actor, wire_handle directory, json_int_t found[2])
{
    wire_reply reply;
    int result;

    while (actor_lost(
        actor, result = ask_server(actor_choose_head(actor), directory,
                                   (wire_arguments){CALL_LIST, .as.listing.count = WIRE_LIST_MAX}, &reply)))
        continue;
    EXPECT_RESULT(result, 0);
    for (unsigned i = 0; i < COUNT(&reply, entries); i++) {
        const wire_attributes *file = &ITEMS(&reply, grants)[ITEMS(&reply, entries)[i].grant].attributes;

        found[0]++;
        found[1] += MAX(file->blocks, file->archived_blocks);
        if (S_ISDIR(file->mode))
            add_up(actor, file->handle, found);
    }
}

static bool counts_agree(struct actor *actor)
{
    json_t *quota;
    size_t index;

    json_array_foreach(list_quotas(actor), index, quota)
    {
        for (unsigned i = 0; i < ROOMS && strcmp(text_in(quota, "kind"), "directory") == 0; i++) {
            json_int_t found[2] = {1, 0};

            if (strcmp(text_in(quota, "path"), paths[i]) != 0)
                continue;
            add_up(actor, rooms[i], found);
            log_debug("%s holds %lld files and %lld blocks: %s", paths[i], found[0], found[1],
                      json_dumps(quota, 0));
            if (found[0] != number_in(quota, "files_used") ||
                found[1] * BLOCK_BYTES != number_in(quota, "bytes_used"))
                return false;
        }
    }
    return true;
}

/* Flushes, the reaper and a recount may all be under way. */
void quotas_verify(struct actor *actor)
{
    for (unsigned tries = 0; enabled && !counts_agree(actor); tries++) {
        EXPECT(tries < 60, "a directory quota's usage is not what its directory holds");
        fiber_sleep(SECOND);
    }
}
