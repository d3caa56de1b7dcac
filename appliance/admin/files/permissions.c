/* Operations on the owners and the ACLs of files. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/files/grants.h"
#include "appliance/admin/files/handlers.h"
#include "appliance/admin/files/walk.h"
#include "appliance/config/people.h"
#include "appliance/services/supervision/event_loop.h"

struct ownership {
    uint32_t fields;
    struct lernas_attributes values;
};

static const char *extent(const struct file_walk *walk)
{
    return row_flag(walk->call->arguments, "recursive") && S_ISDIR(walk->top.mode)
               ? " and everything below it"
               : "";
}

static bool report(const struct file_walk *walk, const char *what)
{
    struct call *call = walk->call;

    if (walk->skipped)
        snprintf(call->caveat, sizeof call->caveat,
                 "; %ld on which Windows has disabled inheritance %s left alone", walk->skipped,
                 walk->skipped == 1 ? "is" : "are");
    if (walk->changed == 1 && !*extent(walk))
        call_say(call, "the %s of \"%s\" is set", what, walk->path);
    else if (walk->changed)
        call_say(call, "the %s of %ld file%s in \"%s\" is set", what, walk->changed, plural(walk->changed),
                 walk->path);
    else
        call_say_unchanged(call, "\"%s\" has that %s already; nothing is changed", walk->path, what);
    return json_object_set_new(call->result, "files", json_integer(walk->changed)) == 0;
}

/* ---- ACLs ---- */

static json_t *name_trustee(const struct lernas_ace *ace)
{
    const char *well_known = trustee_well_known_name((struct trustee){ace->flags, ace->id});

    if (well_known)
        return json_string(well_known);
    if (!(ace->flags & LERNAS_ACE_GROUP))
        return owner_name(false, ace->id);
    json_t *group = owner_name(true, ace->id);
    json_t *name = json_sprintf("@%s", json_string_value(group));

    json_decref(group);
    return name;
}

static json_t *describe_entry(const struct lernas_ace *ace, bool is_directory)
{
    char *access = ace_describe_access(ace);
    json_t *row = json_pack("{s:o, s:s, s:s, s:b, s:I}", "who", name_trustee(ace), "access", access,
                            "applies_to", ace_describe_reach(ace, is_directory), "inherited",
                            ace->flags & LERNAS_ACE_INHERITED, "rights", (json_int_t)ace->rights);

    free(access);
    return row;
}

bool handle_file_acl(struct call *call)
{
    struct file_walk walk = {.call = call};
    struct lernas_acl acl;

    if (!file_walk_find(&walk))
        return false;
    manager_unlock();

    int error = lernas_get_stored_acl(call->session, &walk.top.handle, &acl);

    manager_lock();
    if (error)
        return call_refuse_as(call, refusal_code_of_error(error), "path", "\"%.300s\": %s", walk.path,
                              strerror(-error));
    json_t *rows = json_array();

    for (uint32_t i = 0; i < acl.count; i++)
        json_array_append_new(rows, describe_entry(&acl.entries[i], S_ISDIR(walk.top.mode)));
    return call_answer(call, rows);
}

static bool find_trustee(struct call *call, struct trustee *trustee)
{
    const char *who = call_text(call, "who");
    const char *parameter = person_is_group(who) ? "group" : "user";
    json_t *ids = config_keep(call->config, json_object());

    if (trustee_parse_well_known(who, trustee))
        return true;
    json_object_set_new(call->arguments, parameter, json_string(person_is_group(who) ? who + 1 : who));
    if (!owner_pass(call, ids, parameter))
        return call_refuse_as(call, REFUSAL_NOT_FOUND, "who", "there is no %s \"%.255s\"%s", parameter,
                              call_text(call, parameter),
                              person_is_group(who) ? "" : "; a group is written @name");
    *trustee =
        (struct trustee){person_is_group(who) ? LERNAS_ACE_GROUP : 0, (uint32_t)row_number(ids, parameter)};
    return true;
}

static int apply_grant(struct file_walk *walk, const struct lernas_attributes *file, bool is_top)
{
    struct lernas *session = walk->call->session;
    const struct grant *grant = walk->context;
    struct lernas_acl before;
    struct lernas_acl acl;
    int error = lernas_get_stored_acl(session, &file->handle, &before);

    if (error || S_ISLNK(file->mode))
        return error;
    if (!is_top && !grant_reaches(*grant, &before))
        return WALK_SKIPPED;
    acl = before;
    if (!grant_apply(*grant, file->mode, !is_top, &acl))
        return -E2BIG;
    if (acl.count == before.count &&
        memcmp(acl.entries, before.entries, acl.count * sizeof *acl.entries) == 0)
        return 0;
    error = lernas_set_stored_acl(session, NULL, &file->handle, &acl);
    return error ? error : WALK_CHANGED;
}

static bool plan_grant(struct file_walk *walk, struct grant *grant)
{
    grant->level = access_level_parse(call_text(walk->call, "access"));
    if (!find_trustee(walk->call, &grant->who) || !file_walk_find(walk))
        return false;
    return !S_ISLNK(walk->top.mode) || call_refuse_as(walk->call, REFUSAL_INVALID, "path",
                                                      "a symbolic link has no ACL; name what it points to");
}

bool handle_file_grant(struct call *call)
{
    struct grant grant;
    struct file_walk walk = {call, apply_grant, .context = &grant};

    return plan_grant(&walk, &grant) && file_walk_run(&walk) && report(&walk, "ACL");
}

bool preview_file_grant(struct call *call)
{
    struct grant grant;
    struct file_walk walk = {.call = call};

    if (!plan_grant(&walk, &grant))
        return false;
    bool takes_away = grant.level == LEVEL_NONE || grant.level == LEVEL_DENY;

    return preview_add(call, takes_away ? EFFECT_CUTS_OFF : EFFECT_ADMITS, 1, "%s %s \"%s\"%s",
                       call_text(call, "who"), takes_away ? "from" : "to", walk.path, extent(&walk));
}

/* ---- Owners ---- */

static int apply_ownership(struct file_walk *walk, const struct lernas_attributes *file, bool is_top)
{
    const struct ownership *ownership = walk->context;
    uint32_t differing = (file->uid != ownership->values.uid ? LERNAS_SET_UID : 0U) |
                         (file->gid != ownership->values.gid ? LERNAS_SET_GID : 0U);

    (void)is_top;
    if (!(differing & ownership->fields))
        return 0;
    int error = lernas_setattr(walk->call->session, NULL, &file->handle, differing & ownership->fields,
                               &ownership->values, NULL);

    return error ? error : WALK_CHANGED;
}

static bool plan_ownership(struct file_walk *walk, struct ownership *ownership)
{
    struct call *call = walk->call;
    json_t *ids = config_keep(call->config, json_object());

    if (!call_has(call, "user") && !call_has(call, "group"))
        return call_refuse_as(call, REFUSAL_INVALID, "user", "name the new owner, the new group, or both");
    if (!owner_pass(call, ids, "user") || !owner_pass(call, ids, "group"))
        return false;
    *ownership = (struct ownership){
        (call_has(call, "user") ? LERNAS_SET_UID : 0U) | (call_has(call, "group") ? LERNAS_SET_GID : 0U),
        {.uid = (uint32_t)row_number(ids, "user"), .gid = (uint32_t)row_number(ids, "group")}};
    return file_walk_find(walk);
}

bool handle_file_chown(struct call *call)
{
    struct ownership ownership;
    struct file_walk walk = {call, apply_ownership, .context = &ownership};

    return plan_ownership(&walk, &ownership) && file_walk_run(&walk) &&
           report(&walk, call_has(call, "user") ? "owner" : "group");
}

/* One owner is soon put back. Those of a whole tree are not. */
bool preview_file_chown(struct call *call)
{
    struct ownership ownership;
    struct file_walk walk = {.call = call};

    return plan_ownership(&walk, &ownership) &&
           preview_add(call, *extent(&walk) ? EFFECT_DESTROYS : EFFECT_CHANGES, 1,
                       "the present %s of \"%s\"%s", call_has(call, "user") ? "owner" : "group", walk.path,
                       extent(&walk));
}
