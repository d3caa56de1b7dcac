/* Finding, listing and changing names. */
#include "attributes.h"
#include "audit.h"
#include "permissions.h"
#include "session.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>

static_assert(LERNAS_ANY_CASE == NAME_ANY_CASE && LERNAS_NO_REPLACE == NAME_NO_REPLACE &&
                  LERNAS_DIRECTORY == NAME_DIRECTORY && LERNAS_NAME_MAX == WIRE_NAME_MAX,
              "flags travel as they are");

static bool too_long(const char *name)
{
    return strnlen(name, LERNAS_NAME_MAX + 1) > LERNAS_NAME_MAX;
}

/* False if the cache cannot tell. Otherwise `error` is the outcome of the lookup. */
static bool lookup_cached(struct lernas *session, const struct lernas_identity *who,
                          const struct lernas_handle *directory, const char *name, uint32_t flags,
                          struct lernas_attributes *found, int *error)
{
    wire_handle handle = handle_to_wire(directory);
    wire_attributes parent;
    wire_attributes child;
    uint32_t rights;

    if (!shm_lookup(&session->shm, session_now(), &handle, name, flags & NAME_ANY_CASE, &parent, &child) ||
        rights_of(session, who, &parent, &rights))
        return false;
    *error = 0;
    if (!(rights & RIGHT_EXECUTE))
        *error = audit_outcome(session, who, directory, name, -EACCES);
    else if (!child.handle.inode)
        *error = -ENOENT;
    else if (found)
        attributes_from_wire(&child, found);
    return true;
}

static int lookup(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name, uint32_t flags, char *stored_name,
                  struct lernas_attributes *found)
{
    wire_naming naming = {.name = (char *)name, .flags = flags, .new_name = ""};
    wire_reply reply;
    int error;

    if (too_long(name))
        return -ENAMETOOLONG;
    if (lookup_cached(session, who, directory, name, flags, found, &error)) {
        if (!error && stored_name)
            memmove(stored_name, name, strlen(name) + 1);
        return error;
    }
    error = server_call(session, who, directory, (wire_arguments){CALL_LOOKUP, .as.naming = naming}, &reply);
    if (!error && stored_name)
        snprintf(stored_name, LERNAS_NAME_MAX + 1, "%s", ITEMS(&reply, data));
    if (!error && found)
        attributes_from_wire(reply_subject(&reply), found);
    WIRE_FREE(wire_reply, &reply);
    return error;
}

int lernas_lookup(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name, struct lernas_attributes *found)
{
    return lookup(session, who, directory, name, 0, NULL, found);
}

int lernas_lookup_any_case(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *directory, const char *name,
                           char stored_name[LERNAS_NAME_MAX + 1], struct lernas_attributes *found)
{
    return lookup(session, who, directory, name, NAME_ANY_CASE, stored_name, found);
}

static void take_entry(const struct shm_listing *listing, const char *name, const wire_attributes *attributes)
{
    struct lernas_entry *entry = (struct lernas_entry *)listing->context + listing->count;

    entry->cookie = listing->cookie;
    memcpy(entry->name, name, strlen(name) + 1);
    attributes_from_wire(attributes, &entry->attributes);
}

/* False if the metadata server must be asked. That includes every refusal, for which the server gives the
 * error. */
static bool list_cached(struct lernas *session, const struct lernas_identity *who, wire_handle directory,
                        struct shm_listing *listing)
{
    enum shm_outcome outcome = shm_list(&session->shm, session_now(), &directory, listing);
    uint32_t rights;

    if (outcome == SHM_EXTEND &&
        !session_access(session, LOCAL_LIST, (wire_access){directory, listing->cookie, listing->capacity, 0},
                        NULL))
        outcome = shm_list(&session->shm, session_now(), &directory, listing);
    return outcome == SHM_ANSWERED && !rights_of(session, who, &listing->directory, &rights) &&
           rights & RIGHT_READ_DATA;
}

int lernas_list(struct lernas *session, const struct lernas_identity *who,
                const struct lernas_handle *directory, uint64_t cookie, struct lernas_entry *entries,
                unsigned capacity, bool *end)
{
    wire_arguments arguments = {CALL_LIST, .as.listing = {cookie, capacity}};
    struct shm_listing cached = {
        .cookie = cookie, .capacity = capacity, .take = take_entry, .context = entries};
    wire_reply reply = {0};

    if (capacity && list_cached(session, who, handle_to_wire(directory), &cached)) {
        if (end)
            *end = cached.end;
        return (int)cached.count;
    }
    int error = capacity ? server_call(session, who, directory, arguments, &reply) : -EINVAL;
    unsigned count = error ? 0 : COUNT(&reply, entries);

    for (unsigned i = 0; i < count; i++) {
        const wire_entry *entry = &ITEMS(&reply, entries)[i];

        entries[i].cookie = entry->cookie;
        memcpy(entries[i].name, entry->name, strlen(entry->name) + 1);
        attributes_from_wire(&ITEMS(&reply, grants)[entry->grant].attributes, &entries[i].attributes);
    }
    if (end)
        *end = reply.number;
    WIRE_FREE(wire_reply, &reply);
    return error ? error : (int)count;
}

/* Returns the lease. */
static int create(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const struct lernas_creation *creation,
                  wire_creation wire, struct lernas_attributes *created)
{
    wire_reply reply;

    wire.flags = creation->flags;
    wire.mode = creation->mode;
    wire.dos_attributes = creation->dos_attributes;
    wire.device = creation->device;
    wire.verifier = creation->verifier;
    wire.target = (char *)(creation->target ? creation->target : "");
    if (too_long(wire.name) || strlen(wire.target) > LERNAS_SYMLINK_MAX)
        return -ENAMETOOLONG;
    int error =
        server_call(session, who, directory, (wire_arguments){CALL_CREATE, .as.creation = wire}, &reply);
    int lease = (int)reply.number;

    if (!error && created)
        attributes_from_wire(reply_subject(&reply), created);
    WIRE_FREE(wire_reply, &reply);
    return error ? error : lease;
}

int lernas_create(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name,
                  const struct lernas_creation *creation, struct lernas_attributes *created)
{
    return create(session, who, directory, creation, (wire_creation){.name = (char *)name}, created);
}

int lernas_create_smb(struct lernas *session, const struct lernas_identity *who,
                      const struct lernas_handle *directory, const char *name,
                      const struct lernas_creation *creation, uint64_t owner, const char *label,
                      uint32_t access, uint32_t deny, enum lernas_lease wanted,
                      struct lernas_attributes *created)
{
    wire_lock mode = {.owner = owner, .flags = LOCKING_MANDATORY, .access = access, .deny = deny};

    if (!share_mode_defined(access, deny))
        return -EINVAL;
    snprintf(mode.label, sizeof mode.label, "%s", label ? label : "");
    return create(session, who, directory, creation,
                  (wire_creation){.name = (char *)name, .share_mode = &mode, .lease = (wire_lease)wanted},
                  created);
}

int lernas_streams(struct lernas *session, const struct lernas_handle *file, bool create,
                   struct lernas_handle *directory)
{
    struct lernas_attributes attributes;
    int error = lernas_getattr(session, file, &attributes);

    if (!error && !attributes.has_streams && !create)
        error = -ENOENT;
    if (!error)
        error =
            server_call_for_subject(session, NULL, file, (wire_arguments){.kind = CALL_STREAMS}, &attributes);
    if (!error)
        *directory = attributes.handle;
    return error;
}

static int change_name(struct lernas *session, const struct lernas_identity *who,
                       const struct lernas_handle *file, wire_call_kind kind, wire_naming naming)
{
    if (too_long(naming.name) || too_long(naming.new_name))
        return -ENAMETOOLONG;
    if (kind != CALL_REMOVE && naming.directory.filesystem != file->filesystem)
        return -EXDEV;
    naming.asker = who ? who->uid : 0;
    return server_call(session, naming.flags & LERNAS_PERMITTED ? NULL : who, file,
                       (wire_arguments){kind, .as.naming = naming}, NULL);
}

int lernas_link(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                const struct lernas_handle *directory, const char *name, uint32_t flags)
{
    return change_name(session, who, file, CALL_LINK,
                       (wire_naming){"", flags, handle_to_wire(directory), (char *)name, 0});
}

int lernas_remove(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *directory, const char *name, uint32_t flags)
{
    return change_name(session, who, directory, CALL_REMOVE, (wire_naming){(char *)name, flags, {0}, "", 0});
}

int lernas_rename(struct lernas *session, const struct lernas_identity *who,
                  const struct lernas_handle *from_directory, const char *from_name,
                  const struct lernas_handle *to_directory, const char *to_name, uint32_t flags)
{
    return change_name(
        session, who, from_directory, CALL_RENAME,
        (wire_naming){(char *)from_name, flags, handle_to_wire(to_directory), (char *)to_name, 0});
}
