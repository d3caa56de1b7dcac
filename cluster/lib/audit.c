#include "audit.h"

#include "session.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

static_assert(sizeof((struct lernas_origin){0}.client) == WIRE_CLIENT_BYTES, "addresses travel as they are");

void lernas_set_origin(struct lernas *session, bool (*tell)(struct lernas_origin *origin))
{
    session->tell_origin = tell;
}

static wire_origin origin_at(struct lernas *session, const struct lernas_identity *who,
                             const wire_handle *file, enum audit_level least)
{
    struct lernas_origin told = {0};

    if (shm_audit_level(&session->shm, file) < least ||
        (session->tell_origin && !session->tell_origin(&told)))
        return (wire_origin){0};
    if (!session->tell_origin)
        told.uid = who ? who->uid : geteuid();
    wire_origin origin = {.told = true, .uid = told.uid};

    memcpy(origin.client, told.client, strnlen(told.client, sizeof told.client - 1));
    return origin;
}

wire_origin audit_origin(struct lernas *session, const struct lernas_identity *who, const wire_handle *file)
{
    return origin_at(session, who, file, AUDIT_CHANGES);
}

static void note(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                 wire_note note, bool from_start)
{
    wire_handle handle = handle_to_wire(file);
    wire_origin origin =
        origin_at(session, who, &handle, note.deed == DEED_WRITE ? AUDIT_CHANGES : AUDIT_ALL);

    if (origin.told &&
        deed_is_due(&session->recent_deeds, session_now(), &handle, &origin, &note, from_start))
        session_call(session,
                     &(wire_local){LOCAL_CALL, .as.call = {handle, .arguments = {CALL_NOTE, .as.note = note},
                                                           .origin = origin}},
                     NULL);
}

void audit_write(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                 bool from_start)
{
    note(session, who, file, (wire_note){DEED_WRITE, ""}, from_start);
}

void audit_read(struct lernas *session, const struct lernas_handle *file)
{
    note(session, NULL, file, (wire_note){DEED_READ, ""}, false);
}

int audit_outcome(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  const char *name, int result)
{
    char cut[WIRE_NAME_MAX + 1];

    if (result != -EACCES && result != -EPERM)
        return result;
    snprintf(cut, sizeof cut, "%s", name ? name : "");
    note(session, who, file, (wire_note){DEED_REFUSED, cut}, false);
    return result;
}

void lernas_note_refusal(struct lernas *session, const struct lernas_handle *file, const char *name)
{
    audit_outcome(session, NULL, file, name, -EACCES);
}
