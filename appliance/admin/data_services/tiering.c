/* Operations on archives, and on what goes into them. */
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/admin/volumes/jobs.h"
#include "appliance/config/text.h"

bool handle_tier_list(struct call *call)
{
    json_t *rows = config_keep(call->config, json_array());

    rows_for_each (filesystem, call_table(call, "filesystems")) {
        json_t *archive =
            call_request(call, row_text(filesystem, "name"), json_pack("{s:s}", "do", "tier-show"));

        if (!archive)
            return false;
        json_object_set(archive, "filesystem", json_object_get(filesystem, "name"));
        json_array_append(rows, archive);
    }
    return call_answer(call, json_incref(rows));
}

/* In a preview it is only a dry run. */
static const json_t *set_archive(struct call *call)
{
    bool has_program = *call_text(call, "program");
    bool has_directory = *call_text(call, "directory");
    const char *kind = has_program ? "program" : "directory";

    if (has_program == has_directory) {
        refusal_fill_as(REFUSAL_INVALID, &call->refusal, "directory",
                        "an archive is either a directory or a program");
        return NULL;
    }
    if (!call_find(call, "filesystems", "filesystem", "filesystem"))
        return NULL;

    json_t *request =
        call_pass(call, call_pass(call, json_pack("{s:s}", "do", "tier-set"), kind, kind), "force", "force");

    return call_request(call, call_text(call, "filesystem"),
                        call->effects ? request_dry_run(request) : request);
}

bool handle_tier_set(struct call *call)
{
    if (!call_find(call, "filesystems", "filesystem", "filesystem"))
        return false;

    const json_t *old =
        call_request(call, call_text(call, "filesystem"), json_pack("{s:s}", "do", "tier-show"));
    const json_t *answer = old ? set_archive(call) : NULL;
    int64_t missing = row_number(answer, "missing");

    call_note_change(call, missing || strcmp(row_text(old, "directory"), call_text(call, "directory")) != 0 ||
                               strcmp(row_text(old, "program"), call_text(call, "program")) != 0);
    if (missing)
        return call_say(call, "the archive of \"%s\" is set, and lacks the data of %ld file%s",
                        call_text(call, "filesystem"), missing, plural(missing));
    return answer && call_say(call, "the archive of \"%s\" is set", call_text(call, "filesystem"));
}

bool preview_tier_set(struct call *call)
{
    const json_t *answer = set_archive(call);
    int64_t missing = row_number(answer, "missing");

    return answer && preview_add(call, EFFECT_CUTS_OFF, missing,
                                 "%ld archived file%s, whose data is not there", missing, plural(missing));
}

static json_t *request_out(const struct call *call)
{
    json_t *request = json_pack("{s:s}", "do", "tier-out");

    call_pass(call, request, "path", "path");
    call_pass(call, request, "idle", "idle_seconds");
    call_pass(call, request, "min-size", "min_bytes");
    return call_pass(call, request, "above", "until_percent");
}

static json_t *request_in(const struct call *call)
{
    return call_pass(call, json_pack("{s:s}", "do", "tier-in"), "path", "path");
}

bool handle_tier_out(struct call *call)
{
    return jobs_start_on_share(call, request_out(call), "data is moving to the archive");
}

bool handle_tier_in(struct call *call)
{
    return jobs_start_on_share(call, request_in(call), "data is coming back from the archive");
}

static bool preview_move(struct call *call, json_t *request, const char *direction)
{
    const json_t *answer = call_share_request(call, request_dry_run(request));
    int64_t files = row_number(answer, "files");
    char size[SIZE_TEXT_MAX];

    return answer && preview_add(call, EFFECT_CHANGES, files,
                                 "up to %ld file%s of %s, which move %s the archive", files, plural(files),
                                 size_format((uint64_t)row_number(answer, "bytes"), size), direction);
}

bool preview_tier_out(struct call *call)
{
    return preview_move(call, request_out(call), "to");
}

bool preview_tier_in(struct call *call)
{
    return preview_move(call, request_in(call), "from");
}
