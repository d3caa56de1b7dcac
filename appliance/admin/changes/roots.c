#include "appliance/admin/changes/roots.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "acl/access.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/files/grants.h"
#include "appliance/config/people.h"
#include "appliance/config/rules.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"

enum {
    RIGHTS_TO_ADD = RIGHT_READ_DATA | RIGHT_WRITE_DATA | RIGHT_APPEND_DATA | RIGHT_READ_XATTRS |
                    RIGHT_EXECUTE | RIGHT_READ_ATTRIBUTES | RIGHT_READ_ACL | RIGHT_SYNCHRONIZE,
    HOMES_MODE = 0755,
};

/* All that a folder's permissions follow from. It has no padding, and is compared as bytes. */
struct purpose {
    enum { PLAIN, PLAIN_IN_DOMAIN, TEAM, DROP_FOLDER, HOMES } kind;
    uint32_t mode;
    int64_t uid; /* this and the next: of the share's owner, or -1 */
    int64_t gid;
};

static struct purpose plain(const json_t *settings)
{
    uint32_t mode = (uint32_t)strtoul(row_text(json_object_get(settings, "cluster"), "share_mode"), NULL, 8);

    return (struct purpose){PLAIN, mode, -1, -1};
}

static struct purpose purpose_of(struct people *people, const json_t *share)
{
    struct purpose purpose = plain(people->settings);
    const char *owner = row_text(share, "owner");
    bool for_a_group = (purpose.mode & (S_IWGRP | S_IWOTH)) == S_IWGRP;

    *(person_is_group(owner) ? &purpose.gid : &purpose.uid) = people_find(people, owner);
    if (row_flag(share, "homes"))
        purpose.kind = HOMES;
    else if (row_flag(share, "drop_folder"))
        purpose.kind = DROP_FOLDER;
    else if (share_is_restricted(share) && !(purpose.mode & S_IWOTH))
        purpose.kind = TEAM;
    else if (for_a_group && json_array_size(json_object_get(people->settings, "domains")))
        purpose.kind = PLAIN_IN_DOMAIN;
    return purpose;
}

static void allow(struct acl *acl, uint32_t flags, uint32_t id, uint32_t rights)
{
    acl->entries[acl->count++] = (struct ace){ACE_ALLOW, flags, rights, id};
}

/* These make a new file's mode, in which it is not to look like a program. */
static void allow_class(struct acl *acl, uint32_t who, uint32_t rights)
{
    allow(acl, ACE_SPECIAL | ACE_DIRECTORY_INHERIT, who, rights);
    allow(acl, ACE_SPECIAL | ACE_FILE_INHERIT | ACE_INHERIT_ONLY, who, rights & ~(uint32_t)RIGHT_EXECUTE);
}

static void allow_keepers(struct acl *acl, const struct purpose *purpose)
{
    acl->control = ACL_DACL_PRESENT | ACL_DACL_AUTO_INHERITED;
    acl->count = 0;
    allow_class(acl, WHO_OWNER, RIGHTS_ALL);
    allow(acl, ACE_GROUP | PASSED_ON, ID_ADMINISTRATORS, RIGHTS_ALL);
    if (purpose->uid >= 0)
        allow(acl, PASSED_ON, (uint32_t)purpose->uid, RIGHTS_ALL);
    if (purpose->gid >= 0)
        allow(acl, ACE_GROUP | PASSED_ON, (uint32_t)purpose->gid, RIGHTS_ALL);
}

static void plan_acl(const struct purpose *purpose, struct acl *acl)
{
    acl_from_mode(S_IFDIR | (purpose->kind == HOMES ? HOMES_MODE : purpose->mode), acl);
    switch (purpose->kind) {
    case PLAIN_IN_DOMAIN: /* a domain's users are not in the group "users" */
        allow(acl, ACE_GROUP, ID_AUTHENTICATED, RIGHTS_TO_ADD | RIGHT_DELETE_CHILD);
        break;
    case TEAM:
        allow_keepers(acl, purpose);
        allow_class(acl, WHO_GROUP, RIGHTS_TO_CHANGE);
        allow(acl, ACE_GROUP | PASSED_ON, ID_AUTHENTICATED, RIGHTS_TO_CHANGE);
        break;
    case DROP_FOLDER:
        allow_keepers(acl, purpose);
        allow(acl, ACE_SPECIAL, WHO_EVERYONE, RIGHTS_TO_ADD);
        break;
    case HOMES: /* who can so rename a leaver's */
        allow(acl, ACE_GROUP, ID_ADMINISTRATORS, RIGHTS_ALL);
        break;
    default:
        break;
    }
}

static bool is_planned(const struct lernas_acl *present, const struct purpose *purpose)
{
    struct acl planned;

    plan_acl(purpose, &planned);
    return present->count == planned.count &&
           memcmp(present->entries, planned.entries, planned.count * sizeof *planned.entries) == 0;
}

struct root_change {
    const json_t *share;
    struct purpose at_first;
    struct purpose old;
    struct purpose new;
    bool kept; /* ROOTS2 */
    bool has_files;
    bool altered;
};

static int set_owner(struct lernas *session, const struct lernas_handle *root,
                     const struct lernas_attributes *present, struct root_change *change)
{
    const struct purpose *new = &change->new;
    struct lernas_attributes owner = {.uid = (uint32_t)MAX(new->uid, 0),
                                      .gid = new->gid < 0 ? USERS_GID : (uint32_t) new->gid};
    uint32_t fields = (new->uid >= 0 || change->old.uid >= 0 ? LERNAS_SET_UID : 0U) |
                      (new->gid >= 0 || change->old.gid >= 0 ? LERNAS_SET_GID : 0U);

    change->altered = (fields & LERNAS_SET_UID && present->uid != owner.uid) ||
                      (fields & LERNAS_SET_GID && present->gid != owner.gid);
    return lernas_setattr(session, NULL, root, fields, &owner, NULL);
}

/* An owner who was deleted is no longer the share's, but is still the folder's, and in its ACL. */
static void recall_owner(struct purpose *old, const struct lernas_attributes *root,
                         const struct lernas_acl *acl)
{
    struct purpose of_user = *old;
    struct purpose of_group = *old;

    of_user.uid = root->uid;
    of_group.gid = root->gid;
    if (old->uid >= 0 || old->gid >= 0 || is_planned(acl, old))
        return;
    if (is_planned(acl, &of_user))
        *old = of_user;
    else if (is_planned(acl, &of_group))
        *old = of_group;
}

/* Without the lock. */
static int change_root(struct lernas *session, struct root_change *change)
{
    struct lernas_handle root;
    struct lernas_attributes attributes;
    struct lernas_acl acl;
    struct acl planned;
    int error =
        lernas_root(session, row_text(change->share, "filesystem"), row_text(change->share, "name"), &root);

    if (error || (error = lernas_getattr(session, &root, &attributes)) ||
        (error = lernas_get_acl(session, &root, &acl)))
        return error;
    recall_owner(&change->old, &attributes, &acl);
    if ((error = set_owner(session, &root, &attributes, change)) || is_planned(&acl, &change->new))
        return error;
    change->has_files = lernas_list(session, NULL, &root, 0, &(struct lernas_entry){0}, 1, NULL) > 0;
    change->kept = !is_planned(&acl, &change->old) && !is_planned(&acl, &change->at_first);
    change->altered |= !change->kept;
    plan_acl(&change->new, &planned);
    return change->kept ? 0
                        : lernas_set_acl(session, NULL, &root, memcpy(&acl, &planned, acl_size(&planned)));
}

static bool follow(struct call *call, struct root_change *change)
{
    const char *name = row_text(change->share, "name");

    if (!call_connect(call))
        return false;
    manager_unlock();

    int error = change_root(call->session, change);

    manager_lock();
    call_note_change(call, change->altered);
    if (change->kept && !*call->caveat)
        snprintf(call->caveat, sizeof call->caveat,
                 "; the top folder of \"%.30s\" keeps the permissions set on it", name);
    if (change->has_files && !*call->caveat)
        snprintf(call->caveat, sizeof call->caveat,
                 "; the files that are in \"%.30s\" keep their permissions", name);
    return !error || call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                                    "the settings are in force, but the top folder of share \"%s\" lacks its "
                                    "permissions (%s); set its access again",
                                    name, strerror(-error));
}

static bool follow_all(struct call *call, const json_t *before, const char *named)
{
    json_t *known = config_keep(call->config, rows_index(json_object_get(before, "shares"), "name"));
    struct people then = {.settings = before};
    struct people now = {.settings = call->settings};
    bool ok = true;

    rows_for_each (share, call_table(call, "shares")) {
        const json_t *old = json_object_get(known, row_text(share, "name"));
        struct root_change change = {share, plain(before),
                                     old ? purpose_of(&then, old) : plain(call->settings),
                                     .new = purpose_of(&now, share)};

        if (old)
            change.old.mode = change.new.mode; /* it is only for new shares */
        /* A replica's top folder has its source's permissions. */
        if (ok && !rows_find(call_table(call, "replicas"), "share", row_text(share, "name")) &&
            rows_find(json_object_get(before, "filesystems"), "name", row_text(share, "filesystem")) &&
            (memcmp(&change.old, &change.new, sizeof change.new) != 0 ||
             (named && row_is(share, "name", named))))
            ok = follow(call, &change);
    }
    people_fini(&then);
    people_fini(&now);
    return ok;
}

bool change_shares(struct call *call, bool (*edit)(struct call *call), bool (*provide)(struct call *call),
                   const char *named)
{
    json_t *before = json_incref(replica_settings());
    bool done = call_change_providing(call, edit, provide) ? follow_all(call, before, named) /* ROOTS1 */
                                                           : trees_discard(call);

    json_decref(before);
    return done;
}
