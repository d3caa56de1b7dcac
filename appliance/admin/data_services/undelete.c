/* Operations on the deleted files that a share keeps. */
#include "appliance/admin/data_services/undelete.h"

#include <stdio.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/call/owners.h"
#include "appliance/admin/call/pager.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/config/text.h"
#include "appliance/services/storage/requests.h"

static bool describe_deleted(struct pager *pager, json_t *file)
{
    request_format_time(file, "deleted");
    json_object_set(file, "by", owner_name_remembered(pager->context, false, row_number(file, "deleted_by")));
    return true;
}

bool handle_undelete_list(struct call *call)
{
    struct pager pager = {call, "files", .describe = describe_deleted,
                          .context = config_keep(call->config, json_object()), .searched = "path"};

    return pager_fetch_shares(&pager, json_pack("{s:s}", "do", "undelete-list")) && pager_answer(&pager);
}

bool handle_undelete_restore(struct call *call)
{
    json_t *answer =
        call_share_request(call, call_pass(call, json_pack("{s:s}", "do", "undelete-restore"), "id", "id"));

    return answer && call_say(call, "it is restored as \"%s\"", row_text(answer, "path")) &&
           json_object_update(call->result, answer) == 0;
}

bool handle_undelete_shares(struct call *call)
{
    json_t *rows = call_gather(call, json_pack("{s:s}", "do", "share-show"), NULL);

    rows_for_each (row, rows) {
        json_t *keep = json_object_get(row, "undelete_seconds");

        json_object_set(row, "keep", keep);
        json_object_set(row, "seconds_kept_for", json_integer_value(keep) ? keep : json_null());
    }
    return rows && call_answer(call, json_incref(rows));
}

bool handle_undelete_set(struct call *call)
{
    uint64_t seconds = (uint64_t)row_number(call->arguments, "keep");
    const json_t *old = call_share_request(call, json_pack("{s:s}", "do", "share-show"));
    char time[DURATION_TEXT_MAX];

    call_note_change(call, (uint64_t)row_number(old, "undelete_seconds") != seconds);
    if (!old || !call_share_request(
                    call, call_pass(call, json_pack("{s:s}", "do", "share-set"), "keep", "undelete_seconds")))
        return false;
    if (!seconds)
        return call_say(call, "share \"%s\" keeps no deleted files", call_text(call, "share"));
    return call_say(call, "share \"%s\" keeps deleted files for %s, while there is room",
                    call_text(call, "share"), duration_format(seconds, time));
}

bool handle_undelete_purge(struct call *call)
{
    if (!call_find(call, "shares", "share", "share"))
        return false;
    if (!row_flag(call->arguments, "yes"))
        return call_refuse(
            call, "yes",
            "the deleted files that share \"%s\" keeps would be lost for good; add --yes to purge them",
            call_text(call, "share"));

    const json_t *kept = call_share_request(call, json_pack("{s:s, s:i}", "do", "undelete-list", "limit", 1));

    call_note_change(call, json_array_size(json_object_get(kept, "files")) || row_flag(kept, "more"));
    return kept && call_share_request(call, json_pack("{s:s}", "do", "undelete-purge")) &&
           call_say(call, "the deleted files are gone");
}

bool preview_undelete_restore(struct call *call)
{
    json_t *request = call_pass(call, json_pack("{s:s}", "do", "undelete-restore"), "id", "id");

    return call_share_request(call, request_dry_run(request));
}

struct losses {
    int64_t deleted_by; /* the time */
    int64_t files;
    int64_t bytes;
};

static bool count_loss(struct pager *pager, json_t *file)
{
    struct losses *losses = pager->context;

    if (row_number(file, "deleted") <= losses->deleted_by && !row_flag(file, "name_only")) {
        losses->files++;
        losses->bytes += row_number(file, "bytes");
    }
    return false;
}

bool undelete_preview_losses(struct call *call, const json_t *share, int64_t keep)
{
    const char *name = row_text(share, "name");
    struct losses losses = {.deleted_by = keep ? time(NULL) - keep : INT64_MAX};
    struct pager pager = {call, "files", .describe = count_loss, .context = &losses};
    char size[SIZE_TEXT_MAX];

    return pager_fetch(&pager, row_text(share, "filesystem"),
                       json_pack("{s:s, s:s}", "do", "undelete-list", "share", name)) &&
           preview_add(call, EFFECT_DESTROYS, losses.files,
                       "%ld deleted file%s of %s that share \"%s\" keeps", losses.files, plural(losses.files),
                       size_format((uint64_t)losses.bytes, size), name);
}

/* A purge has no "keep", and so keeps none. */
bool preview_undelete_losses(struct call *call)
{
    const json_t *share = call_find(call, "shares", "share", "share");

    return share && undelete_preview_losses(call, share, row_number(call->arguments, "keep"));
}
