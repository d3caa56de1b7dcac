/* What snapshots, clones, undelete, tiering, quotas and transactions must do, amid everything else. */
#include "actors.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/log.h"
#include "base/memory.h"
#include "story.h"

enum {
    ACCOUNTS = 3,
    OPENING_BALANCE = 1000,
    BALANCE_OFFSET = BLOCK_BYTES - 4,
    QUOTA_UID = 77,
    QUOTA_BLOCKS = 20
};

/* An actor's files as they were at its snapshot. One whose contents were in doubt is left out. */
struct snapshot_model {
    unsigned number;
    bool taken;
    wire_handle files[PLACES];
    struct version versions[PLACES];
};

static bool enabled;
static wire_handle root;
static wire_handle accounts[ACCOUNTS];
static wire_handle quota_files[ACTORS];
static struct snapshot_model *snapshot_models;

/* Tries until it is answered. After a try that was cut short, `again` counts as success. */
#define INSIST(actor, again, answer, ...)                                                             \
    do {                                                                                              \
        bool lost_ = false;                                                                           \
        int result_;                                                                                  \
        while (actor_lost(actor, result_ = ask_admin(actor_choose_head(actor), answer, __VA_ARGS__))) \
            lost_ = true;                                                                             \
        EXPECT(!result_ || (lost_ && result_ == (again)), "line %d: the request gives %d", __LINE__,  \
               result_);                                                                              \
    } while (0)

void services_prepare(wire_handle share)
{
    struct machine *machine = HEAD_AT(1);
    char name[32];

    if (!(enabled = one_in(2)))
        return;
    root = share;
    snapshot_models = memory_new(ACTORS * sizeof *snapshot_models);
    for (unsigned i = 0; i < ACCOUNTS + ACTORS; i++) {
        wire_handle *file = i < ACCOUNTS ? &accounts[i] : &quota_files[i - ACCOUNTS];

        snprintf(name, sizeof name, "service %u", i);
        EXPECT_RESULT(ask_create(machine, root, name, S_IFREG, file), 0);
        if (i < ACCOUNTS)
            EXPECT_RESULT(ask_write(machine,
                                    (wire_access){*file, BALANCE_OFFSET, sizeof(int64_t), WRITE_STABLE},
                                    &(int64_t){OPENING_BALANCE}),
                          0);
        else
            EXPECT_RESULT(
                ask_server(machine, *file,
                           (wire_arguments){CALL_SETATTR, .as.setting = {SET_UID, {.uid = QUOTA_UID}}}, NULL),
                0);
    }
    ADMIN(machine, "{'do': 'quota-set', 'share': 'data', 'user': %d, 'bytes': %d}", QUOTA_UID,
          QUOTA_BLOCKS * BLOCK_BYTES);
    ADMIN(machine, "{'do': 'share-set', 'share': 'data', 'undelete_seconds': 600}");
    ADMIN(machine, "{'do': 'feature-enable', 'name': 'archive'}");
    ADMIN(machine, "{'do': 'tier-set', 'program': '/archive'}");
}

static int look_up(struct actor *actor, wire_handle directory, const char *name, wire_handle *found)
{
    wire_attributes attributes = {0};
    int result;

    while (actor_lost(actor, result = ask_lookup(actor_choose_head(actor), directory, name, &attributes)))
        continue;
    *found = attributes.handle;
    return result;
}

static void expect_version(struct actor *actor, wire_handle file, const struct version *version,
                           const char *what)
{
    uint8_t bytes[CONTENTS_MAX];
    int got;

    while (actor_lost(actor,
                      got = ask_read(actor_choose_head(actor), (wire_access){file, 0, sizeof bytes}, bytes)))
        continue;
    EXPECT(got == (int)version->size && memcmp(bytes, version->bytes, got) == 0,
           "actor %u: %s of inode %" PRIu64 " gives %d bytes, not its %zu", actor->number, what, file.inode,
           got, version->size);
}

static const struct version *certain_version(const struct object *object)
{
    const struct contents *contents = object ? object->contents : NULL;

    return contents && contents_certain(contents) ? &contents->versions[contents->version_count - 1] : NULL;
}

static void verify_snapshot(struct actor *actor)
{
    const struct snapshot_model *snapshot_model = &snapshot_models[actor->number];
    wire_handle snapshot;
    char name[32];

    snprintf(name, sizeof name, "%u.%u", actor->number, snapshot_model->number);
    EXPECT(!look_up(actor, root, ".snapshots", &snapshot) &&
               look_up(actor, snapshot, name, &snapshot) == (snapshot_model->taken ? 0 : -ENOENT),
           "snapshot %s is wrongly there, or not", name);
    for (unsigned place = 0; place < PLACES && snapshot_model->taken; place++) {
        wire_handle file = snapshot_model->files[place];

        file.share = snapshot.share;
        if (file.inode)
            expect_version(actor, file, &snapshot_model->versions[place], "a snapshot");
    }
}

static void take_or_delete_snapshot(struct actor *actor)
{
    struct snapshot_model *snapshot_model = &snapshot_models[actor->number];

    verify_snapshot(actor);
    snapshot_model->taken = !snapshot_model->taken;
    if (!snapshot_model->taken) {
        INSIST(actor, -ENOENT, NULL, "{'do': 'snapshot-delete', 'share': 'data', 'name': '%u.%u'}",
               actor->number, snapshot_model->number);
        return;
    }
    snapshot_model->number++;
    INSIST(actor, -EEXIST, NULL, "{'do': 'snapshot-create', 'name': '%u.%u'}", actor->number,
           snapshot_model->number);
    for (unsigned place = 0; place < PLACES; place++) {
        const struct version *version = certain_version(actor->places[place]);

        snapshot_model->files[place] = version ? actor->places[place]->handle : (wire_handle){0};
        if (version)
            snapshot_model->versions[place] = *version;
    }
}

static const char *id_in_trash(struct actor *actor, const char *path)
{
    json_t *trash;

    INSIST(actor, 0, &trash, "{'do': 'undelete-list', 'share': 'data'}");
    for (size_t i = 0; i < count_in(trash, "files"); i++) {
        if (strcmp(text_in(entry_in(trash, "files", i), "path"), path) == 0)
            return text_in(entry_in(trash, "files", i), "id");
    }
    world_fail("%s is not in the trash", path);
}

/* Its first own directory is cloned; a file in the clone is then deleted, and brought back. */
static void clone_and_undelete(struct actor *actor)
{
    static unsigned clones;
    unsigned place = NAMES + pick(0, NAMES - 1);
    char name[32];
    char own_name[8];
    char path[64];
    wire_handle copy;
    wire_handle file;

    snprintf(name, sizeof name, "clone %u", ++clones);
    snprintf(own_name, sizeof own_name, "%c%u", "aAb"[place % NAMES], actor -> number);
    INSIST(actor, -EEXIST, NULL,
           "{'do': 'clone', 'share': 'data', 'path': 'directory %u.1', 'new_path': '%s'}", actor->number,
           name);
    const struct version *version = certain_version(actor->places[place]);

    EXPECT(!look_up(actor, root, name, &copy) &&
               !look_up(actor, copy, own_name, &file) == !!actor->places[place],
           "a clone has other names than its original");
    if (!version)
        return;
    expect_version(actor, file, version, "a clone");
    wire_attributes attributes;

    if (ask_getattr(actor_choose_head(actor), file, &attributes) || attributes.links > 1)
        return;
    while (actor_lost(actor, ask_remove(actor_choose_head(actor), copy, own_name, 0)))
        continue;
    snprintf(path, sizeof path, "%s/%s", name, own_name);
    const char *id = id_in_trash(actor, path);

    json_t *restored;

    INSIST(actor, 0, &restored, "{'do': 'undelete-restore', 'share': 'data', 'id': '%s'}", id);
    EXPECT_RESULT(look_up(actor, copy, text_in(restored, "path") + strlen(name) + 1, &file), 0);
    expect_version(actor, file, version, "a restored file");
}

static const char *pick_data_move(void)
{
    if (one_in(4))
        return "defragment";
    return one_in(4) ? "tier-in" : "tier-out";
}

/* The rest of the model must notice nothing of these. */
static void move_data(struct actor *actor)
{
    INSIST(actor, 0, NULL, "{'do': '%s', 'share': 'data'}", pick_data_move());
}

/* Where disks rot, it finds that. */
static void check_amid_work(struct actor *actor)
{
    const char *report;
    int faults = ask_check(actor_choose_head(actor), &report);

    EXPECT(actor_lost(actor, faults) || faults == 0 || (faults > 0 && world.disks_may_fail),
           "a check amid work gives %d:\n%s", faults, report);
}

static void write_under_quota(struct actor *actor)
{
    static const uint8_t data[5 * BLOCK_BYTES] = {1};
    wire_access access = {quota_files[actor->number], pick(0, 10 * BLOCK_BYTES), pick(1, sizeof data),
                          one_in(2) ? WRITE_STABLE : 0};
    int result = one_in(6) ? ask_access(actor_choose_head(actor), LOCAL_RESIZE, access)
                           : ask_write(actor_choose_head(actor), access, data);
    json_t *quotas;

    EXPECT(actor_lost(actor, result) || result == 0 || result == -EDQUOT, "a write under a quota gives %d",
           result);
    INSIST(actor, 0, &quotas, "{'do': 'quota-list', 'share': 'data'}");
    for (size_t i = 0; i < count_in(quotas, "quotas"); i++) {
        const json_t *quota = entry_in(quotas, "quotas", i);

        EXPECT(!number_in(quota, "bytes") || number_in(quota, "bytes_used") <= number_in(quota, "bytes"),
               "a hard limit has been passed");
    }
}

/* Each balance straddles two blocks. Whoever has seen all of them at one instant has seen the total. */
static int transfer(struct actor *actor, int64_t amount)
{
    wire_piece pieces[ACCOUNTS + 2];
    int64_t balances[ACCOUNTS + 2];
    int64_t total = 0;
    unsigned from = pick(0, ACCOUNTS - 1);

    for (unsigned i = 0; i < ACCOUNTS; i++) {
        pieces[i] = (wire_piece){PIECE_SEEN,
                                 accounts[i],
                                 BALANCE_OFFSET,
                                 sizeof *balances,
                                 {sizeof *balances, (char *)&balances[i]}};
        if (actor_lost(actor,
                       ask_read(actor_choose_head(actor),
                                (wire_access){accounts[i], BALANCE_OFFSET, sizeof *balances}, &balances[i])))
            return HEAD_LOST;
        total += balances[i];
    }
    for (unsigned i = 0; i < 2; i++) {
        pieces[ACCOUNTS + i] = (wire_piece){PIECE_WRITTEN,
                                            accounts[(from + i) % ACCOUNTS],
                                            BALANCE_OFFSET,
                                            sizeof *balances,
                                            {sizeof *balances, (char *)&balances[ACCOUNTS + i]}};
        balances[ACCOUNTS + i] = balances[(from + i) % ACCOUNTS] + (i ? amount : -amount);
    }
    int result =
        ask_update(actor_choose_head(actor), LOCAL_TRANSACT, pieces, amount ? ACCOUNTS + 2 : ACCOUNTS, NULL);

    EXPECT(actor_lost(actor, result) || result == -EAGAIN ||
               (result == 0 && total == ACCOUNTS * OPENING_BALANCE),
           "a transaction gives %d, with a total of %" PRId64, result, total);
    return result;
}

static unsigned count_names(const struct actor *actor, const struct object *object)
{
    unsigned names = 0;

    for (unsigned place = 0; place < PLACES; place++)
        names += actor->places[place] == object;
    return names;
}

/* TOTALS1, of its own directories. Names round their parts of a file's size down, all but one. */
static void count_totals(struct actor *actor)
{
    json_int_t files = 0;
    json_int_t bytes = 0;
    bool certain = true;
    json_t *answer;

    INSIST(actor, 0, &answer, "{'do': 'file-show', 'share': 'data', 'path': 'directory %u.1'}",
           actor->number);
    for (unsigned place = NAMES; place < PLACES; place++) {
        const struct object *object = actor->places[place];
        const struct version *version = certain_version(object);

        if (!object || S_ISDIR(object->mode))
            continue;
        files++;
        certain &= version != NULL;
        if (version)
            bytes += version->size / count_names(actor, object);
    }
    const json_t *totals = entry_in(answer, "files", 0);
    json_int_t excess = number_in(totals, "bytes") - bytes;

    EXPECT(
        json_is_true(json_object_get(answer, "counting")) ||
            (number_in(totals, "files") == files && (!certain || (excess >= 0 && excess < PLACES * PLACES))),
        "actor %u has %lld bytes in %lld files, not %s", actor->number, bytes, files, json_dumps(answer, 0));
}

void services_step(struct actor *actor)
{
    unsigned choice = pick(0, 12);

    if (!enabled)
        return;
    log_debug("actor %u: service step %u", actor->number, choice);
    if (choice < 2)
        take_or_delete_snapshot(actor);
    else if (choice == 2)
        clone_and_undelete(actor);
    else if (choice == 3)
        move_data(actor);
    else if (choice == 4)
        check_amid_work(actor);
    else if (choice == 5)
        count_totals(actor);
    else if (choice < 9)
        write_under_quota(actor);
    else
        transfer(actor, pick(0, 5000));
}

void services_verify(struct actor *actors)
{
    for (unsigned i = 0; i < ACTORS && enabled; i++)
        verify_snapshot(&actors[i]);
    while (enabled && transfer(actors, 0))
        continue;
}
