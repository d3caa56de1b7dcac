/* What an actor's names must mean. */
#include "actors.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "base/log.h"
#include "base/memory.h"

enum { NAME_BYTES = 16 };

/* A change of names: what is asked, what the answer must be, and what then stands. */
struct plan {
    wire_handle file;
    wire_arguments arguments;
    char names[2][NAME_BYTES];
    int result;
    struct object *after[PLACES];
    struct object *fresh;
};

/* Two of the three differ only in case, and so share a hash. */
static char *name_of(const struct actor *actor, unsigned place, char name[NAME_BYTES])
{
    snprintf(name, NAME_BYTES, "%c%u", "aAb"[place % NAMES], actor -> number);
    return name;
}

static wire_handle directory_of(const struct actor *actor, unsigned place)
{
    return actor->directories[place / NAMES];
}

static unsigned links_of(const struct actor *actor, const struct object *object)
{
    unsigned links = S_ISDIR(object->mode);

    for (unsigned place = 0; place < PLACES; place++)
        links += actor->places[place] == object;
    return links;
}

static void expect_attributes(struct actor *actor, struct object *object, const wire_attributes *found)
{
    struct contents *contents = object->contents;
    bool certain = !contents || contents_certain(contents);

    EXPECT(handle_equal(&found->handle, &object->handle) && found->mode == object->mode &&
               found->links == links_of(actor, object),
           "actor %u: inode %" PRIu64 " is found as %" PRIu64 ", mode %o and %u links", actor->number,
           object->handle.inode, found->handle.inode, found->mode, found->links);
    EXPECT(!contents || !certain || found->size == contents->versions[contents->version_count - 1].size,
           "actor %u: inode %" PRIu64 " has size %" PRIu64, actor->number, object->handle.inode, found->size);
    if (contents && contents->version_count > 1)
        return;
    EXPECT(found->change >= object->change, "actor %u: the change counter of inode %" PRIu64 " went back",
           actor->number, object->handle.inode);
    object->change = found->change;
}

static int look_up(struct actor *actor, unsigned place, wire_attributes *found)
{
    char name[NAME_BYTES];
    int result;

    do
        result = ask_lookup(actor_choose_head(actor), directory_of(actor, place), name_of(actor, place, name),
                            found);
    while (actor_lost(actor, result));
    EXPECT(result == 0 || result == -ENOENT, "actor %u: a lookup gives %d", actor->number, result);
    return result;
}

static void verify_place(struct actor *actor, unsigned place)
{
    wire_attributes found;
    int result = look_up(actor, place, &found);

    EXPECT(!result == !!actor->places[place], "actor %u: looking up place %u through head %u gives %d",
           actor->number, place, actor->machine->number, result);
    if (!result)
        expect_attributes(actor, actor->places[place], &found);
}

void names_verify(struct actor *actor)
{
    for (unsigned place = 0; place < PLACES; place++)
        verify_place(actor, place);
}

/* In small steps, each through any head, while the other actors change the shared directory. */
static void verify_listing(struct actor *actor, unsigned first)
{
    wire_listing listing = {.count = pick(1, 8)};
    unsigned seen[NAMES] = {0};
    char name[NAME_BYTES];

    for (wire_reply reply = {0}; !reply.number;) {
        int result = ask_list(actor_choose_head(actor), directory_of(actor, first), listing, &reply);

        if (actor_lost(actor, result))
            continue;
        EXPECT(result == 0, "actor %u: a listing gives %d", actor->number, result);
        for (unsigned i = 0; i < COUNT(&reply, entries) * NAMES; i++) {
            const wire_entry *entry = &ITEMS(&reply, entries)[i / NAMES];
            struct object *object = actor->places[first + i % NAMES];

            listing.cookie = entry->cookie;
            if (strcmp(entry->name, name_of(actor, first + i % NAMES, name)) == 0 && ++seen[i % NAMES] &&
                object)
                expect_attributes(actor, object, &ITEMS(&reply, grants)[entry->grant].attributes);
        }
    }
    for (unsigned i = 0; i < NAMES; i++)
        EXPECT(seen[i] == !!actor->places[first + i], "actor %u: place %u is listed %u times", actor->number,
               first + i, seen[i]);
}

static uint32_t pick_file_type(void)
{
    if (one_in(8))
        return S_IFDIR;
    return one_in(8) ? S_IFLNK : S_IFREG;
}

static void plan_creation(struct plan *plan, unsigned place)
{
    uint32_t mode = pick_file_type() | ACCESSPERMS;

    plan->arguments = (wire_arguments){
        CALL_CREATE, .as.creation = {.name = plan->names[0], .mode = mode, .target = "there"}};
    plan->result = plan->after[place] ? -EEXIST : 0;
    if (!plan->result) {
        plan->after[place] = plan->fresh = memory_new(sizeof *plan->fresh);
        plan->fresh->mode = mode;
    }
}

static void plan_rename(struct plan *plan, unsigned from, unsigned to)
{
    struct object *moved = plan->after[from];
    const struct object *replaced = plan->after[to];

    plan->arguments.kind = CALL_RENAME;
    if (!moved) {
        plan->result = -ENOENT;
    } else if (replaced && S_ISDIR(moved->mode) != S_ISDIR(replaced->mode)) {
        plan->result = S_ISDIR(moved->mode) ? -ENOTDIR : -EISDIR;
    } else if (moved != replaced) {
        plan->after[from] = NULL;
        plan->after[to] = moved;
    }
}

static void make_plan(const struct actor *actor, unsigned from, unsigned to, struct plan *plan)
{
    struct object *object = actor->places[from];
    unsigned choice = pick(0, 9);

    memcpy(plan->after, actor->places, sizeof plan->after);
    plan->file = directory_of(actor, from);
    plan->arguments.as.naming = (wire_naming){name_of(actor, from, plan->names[0]), 0,
                                              directory_of(actor, to), name_of(actor, to, plan->names[1])};
    if (choice < 2) {
        plan->arguments.kind = CALL_REMOVE;
        plan->arguments.as.naming.flags = object && S_ISDIR(object->mode) ? NAME_DIRECTORY : 0;
        plan->result = object ? 0 : -ENOENT;
        plan->after[from] = NULL;
    } else if (choice < 5) {
        plan_rename(plan, from, to);
    } else if (choice < 7 && object) {
        plan->arguments.kind = CALL_LINK;
        plan->file = object->handle;
        if (actor->places[to])
            plan->result = -EEXIST;
        else if (S_ISDIR(object->mode))
            plan->result = -EPERM;
        else
            plan->after[to] = object;
    } else {
        plan_creation(plan, from);
    }
}

static void carry_out(struct actor *actor, struct plan *plan, wire_handle created)
{
    if (plan->fresh) {
        plan->fresh->handle = created;
        plan->fresh->contents = S_ISREG(plan->fresh->mode) ? contents_new(created) : NULL;
    }
    memcpy(actor->places, plan->after, sizeof plan->after);
}

/* One place tells whether a call that was cut short took effect. All the others must then agree. */
static void learn_outcome(struct actor *actor, struct plan *plan)
{
    for (unsigned place = 0; place < PLACES; place++) {
        const struct object *before = actor->places[place];
        wire_attributes found = {0};

        if (before == plan->after[place])
            continue;
        bool there = look_up(actor, place, &found) == 0;

        if (there != !!before || (there && !handle_equal(&found.handle, &before->handle)))
            carry_out(actor, plan, found.handle);
        break;
    }
    names_verify(actor);
}

static void change_names(struct actor *actor, unsigned from, unsigned to)
{
    struct plan plan = {0};
    wire_reply reply = {0};

    make_plan(actor, from, to, &plan);
    log_debug("actor %u: call %d from place %u to %u", actor->number, plan.arguments.kind, from, to);
    int result = ask_server(actor_choose_head(actor), plan.file, plan.arguments, &reply);

    if (actor_lost(actor, result)) {
        learn_outcome(actor, &plan);
        return;
    }
    EXPECT(result == plan.result, "actor %u: call %d gives %d, not %d", actor->number, plan.arguments.kind,
           result, plan.result);
    carry_out(actor, &plan, plan.fresh ? reply_subject(&reply)->handle : (wire_handle){0});
}

/* Setting a mode twice does no harm, so it is simply tried until it is answered. */
static void change_mode(struct actor *actor, struct object *object)
{
    wire_setting setting = {SET_MODE, {.mode = (object->mode & S_IFMT) | pick(0, ACCESSPERMS)}};
    int result;

    do
        result = ask_server(actor_choose_head(actor), object->handle,
                            (wire_arguments){CALL_SETATTR, .as.setting = setting}, NULL);
    while (actor_lost(actor, result));
    EXPECT(result == 0, "actor %u: setting a mode gives %d", actor->number, result);
    object->mode = setting.values.mode;
    object->change++;
}

static void verify_attributes(struct actor *actor, struct object *object)
{
    wire_attributes found;
    int result = ask_getattr(actor_choose_head(actor), object->handle, &found);

    if (actor_lost(actor, result))
        return;
    EXPECT(result == 0, "actor %u: getting attributes gives %d", actor->number, result);
    expect_attributes(actor, object, &found);
}

void names_step(struct actor *actor)
{
    unsigned place = pick(0, PLACES - 1);
    struct object *object = actor->places[place];
    unsigned choice = pick(0, 11);

    if (choice == 0)
        verify_listing(actor, place - place % NAMES);
    else if (choice < 4)
        verify_place(actor, place);
    else if (choice == 4 && object)
        change_mode(actor, object);
    else if (choice < 7 && object)
        verify_attributes(actor, object);
    else
        change_names(actor, place, pick(0, PLACES - 1));
}
