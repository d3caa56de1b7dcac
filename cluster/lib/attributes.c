#include "attributes.h"

#include "audit.h"
#include "gates.h"
#include "permissions.h"
#include "session.h"

#include <assert.h>
#include <errno.h>

static_assert(LERNAS_SET_MODE == SET_MODE && LERNAS_SET_UID == SET_UID && LERNAS_SET_GID == SET_GID &&
                  LERNAS_SET_SIZE == SET_SIZE && LERNAS_SET_ACCESSED == SET_ACCESSED &&
                  LERNAS_SET_MODIFIED == SET_MODIFIED && LERNAS_SET_BORN == SET_BORN &&
                  LERNAS_SET_DOS_ATTRIBUTES == SET_DOS_ATTRIBUTES &&
                  LERNAS_SET_ACCESSED_NOW == SET_ACCESSED_NOW &&
                  LERNAS_SET_MODIFIED_NOW == SET_MODIFIED_NOW && LERNAS_SET_OPENED == SET_OPENED,
              "fields travel as they are");

static struct timespec time_from_wire(wire_time time)
{
    return (struct timespec){time.seconds, time.nanoseconds};
}

static wire_time time_to_wire(struct timespec time)
{
    return (wire_time){time.tv_sec, (uint32_t)MIN((uint64_t)time.tv_nsec, UINT32_MAX)};
}

void attributes_from_wire(const wire_attributes *wire, struct lernas_attributes *attributes)
{
    *attributes = (struct lernas_attributes){
        .handle = handle_from_wire(&wire->handle),
        .mode = wire->mode,
        .links = wire->links,
        .uid = wire->uid,
        .gid = wire->gid,
        .dos_attributes = wire->dos_attributes,
        .has_acl = wire->acl != 0,
        .has_streams = wire->streams != 0,
        .read_only = wire->flags & FILE_READ_ONLY,
        .offline = wire->flags & FILE_OFFLINE,
        .device = wire->device,
        .size = wire->size,
        /* An offline file shows one block, since programs take a file with none for a hole and do not read
         * it. */
        .bytes_used = (wire->flags & FILE_OFFLINE ? 1 : wire->blocks) * BLOCK_BYTES,
        .change = wire->change,
        .verifier = wire->verifier,
        .accessed = time_from_wire(wire->accessed),
        .modified = time_from_wire(wire->modified),
        .changed = time_from_wire(wire->changed),
        .born = time_from_wire(wire->born),
    };
}

int attributes_get(struct lernas *session, const struct lernas_handle *file, wire_attributes *attributes)
{
    wire_local call = {.kind = LOCAL_GETATTR, .as.access.file = handle_to_wire(file)};
    wire_reply reply;

    if (shm_getattr(&session->shm, session_now(), &call.as.access.file, attributes))
        return 0;
    int error = session_call(session, &call, &reply);

    if (!error)
        *attributes = *reply_subject(&reply);
    WIRE_FREE(wire_reply, &reply);
    return error;
}

int lernas_getattr(struct lernas *session, const struct lernas_handle *file,
                   struct lernas_attributes *attributes)
{
    wire_attributes wire;
    int error = attributes_get(session, file, &wire);

    if (!error && attributes)
        attributes_from_wire(&wire, attributes);
    return error;
}

/* The size is set first, by a call of its own, so the right to all of `setting` is checked here. On return
 * `setting` has what is still to set. */
static int set_size(struct lernas *session, const struct lernas_identity *who,
                    const struct lernas_handle *file, wire_setting *setting)
{
    struct admitted admitted;
    wire_attributes before;
    uint32_t rights;
    int error = attributes_with_rights(session, who, file, &before, &rights);

    if (error || (error = admit(session, who, before.handle, &admitted)) ||
        (error = access_check_setting(&before, rights, &admitted.who, setting)))
        return audit_outcome(session, who, file, NULL, error);
    if (setting->values.size != before.size)
        audit_write(session, who, file, !setting->values.size);
    setting->fields &= ~(uint32_t)(SET_SIZE | SET_MODIFIED_NOW);
    if (admitted.who.uid && mode_privileges(before.mode))
        setting->fields |= SET_UNPRIVILEGED;
    return session_access(session, LOCAL_RESIZE,
                          (wire_access){.file = before.handle, .offset = setting->values.size}, NULL);
}

int lernas_setattr(struct lernas *session, const struct lernas_identity *who,
                   const struct lernas_handle *file, uint32_t fields, const struct lernas_attributes *values,
                   struct lernas_attributes *result)
{
    wire_setting setting = {.fields = fields};

    if (fields >= SET_UNPRIVILEGED)
        return -EINVAL;
    if (values)
        setting.values = (wire_attributes){.mode = values->mode,
                                           .uid = values->uid,
                                           .gid = values->gid,
                                           .dos_attributes = values->dos_attributes,
                                           .size = values->size,
                                           .accessed = time_to_wire(values->accessed),
                                           .modified = time_to_wire(values->modified),
                                           .born = time_to_wire(values->born)};
    int error = fields & SET_SIZE ? set_size(session, who, file, &setting) : 0;

    if (error)
        return error;
    if (!(setting.fields & ~(uint32_t)SET_OPENED))
        return lernas_getattr(session, file, result);
    return server_call_for_subject(session, who, file, (wire_arguments){CALL_SETATTR, .as.setting = setting},
                                   result);
}

int lernas_drop_privileges(struct lernas *session, const struct lernas_handle *file)
{
    struct lernas_attributes known;
    int error = lernas_getattr(session, file, &known);

    if (error || !mode_privileges(known.mode))
        return error;
    return server_call(session, NULL, file,
                       (wire_arguments){CALL_SETATTR, .as.setting.fields = SET_UNPRIVILEGED}, NULL);
}

int lernas_statfs(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  struct lernas_space *space)
{
    wire_reply reply;
    int error = server_call(session, who, file, (wire_arguments){.kind = CALL_USAGE}, &reply);

    if (!error)
        *space = (struct lernas_space){.bytes_total = reply.usage->blocks_total * BLOCK_BYTES,
                                       .bytes_free = reply.usage->blocks_free * BLOCK_BYTES,
                                       .files_total = reply.usage->files_used + reply.usage->files_free,
                                       .files_free = reply.usage->files_free};
    WIRE_FREE(wire_reply, &reply);
    return error;
}
