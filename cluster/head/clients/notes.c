#include "head/clients/notes.h"

#include <errno.h>
#include <stdio.h>

#include "base/memory.h"
#include "head/cache/pages.h"
#include "head/uplink/uplink.h"
#include "membership/release.h"
#include "rpc/names.h"

enum { NOTES_ON_THEIR_WAY_MAX = 256 };

struct note {
    struct mount *mount;
    wire_call call;
    char name[WIRE_NAME_MAX + 1];
};

static enum audit_level level_of(const struct mount *mount, const wire_handle *file)
{
    return shm_audit_level(cache_shared(mount->cache), file);
}

void notes_settle_origin(const struct mount *mount, wire_call *call)
{
    if (level_of(mount, &call->file) == AUDIT_OFF)
        call->origin = (wire_origin){0};
    else if (!call->origin.told && call_takes_effect_once(call->arguments.kind))
        call->origin = (wire_origin){.told = true, .uid = call->who.uid};
}

static void deliver(void *argument)
{
    struct note *note = argument;

    if (uplink_require_level(note->mount, LEVEL_AUDIT) != -EOPNOTSUPP)
        uplink_call(note->mount, &note->call, NULL, NULL, NULL);
    note->mount->notes_on_their_way--;
    free(note);
}

void notes_send(struct mount *mount, const wire_call *call)
{
    if (!call->origin.told)
        return;
    struct note *note = memory_new(sizeof *note);

    note->mount = mount;
    note->call = (wire_call){call->file,
                             .arguments = {CALL_NOTE, .as.note = {call->arguments.as.note.deed, note->name}},
                             .origin = call->origin};
    snprintf(note->name, sizeof note->name, "%s", call->arguments.as.note.name);
    if (mount->notes_on_their_way++ < NOTES_ON_THEIR_WAY_MAX)
        fiber_start(&mount->head->calls, deliver, note);
    else
        deliver(note);
}

void notes_send_for_update(struct mount *mount, const wire_local *call)
{
    const wire_update *update = &call->as.update;

    for (const wire_piece *piece = ITEMS(update, pieces);
         piece < ITEMS(update, pieces) + COUNT(update, pieces); piece++) {
        bool writes =
            call->kind == LOCAL_APPEND || (call->kind == LOCAL_TRANSACT && piece->kind == PIECE_WRITTEN);
        wire_call note = {piece->file,
                          .arguments = {CALL_NOTE, .as.note = {writes ? DEED_WRITE : DEED_READ, ""}},
                          .origin = {.told = true, .uid = update->who.uid}};

        if (level_of(mount, &piece->file) >= (writes ? AUDIT_CHANGES : AUDIT_ALL) &&
            deed_is_due(&mount->head->recent_deeds, clock_now(), &piece->file, &note.origin,
                        &note.arguments.as.note, false))
            notes_send(mount, &note);
    }
}
