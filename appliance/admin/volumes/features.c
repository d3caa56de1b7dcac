#include "appliance/admin/volumes/features.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/volumes/filesystems.h"
#include "appliance/admin/volumes/handlers.h"
#include "appliance/admin/volumes/jobs.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "membership/release.h"

/* A volume's status is renewed every second. */
#define STATUS_WAIT (3 * SECOND)

/* The names of the members whose release lacks format 2; empty if there are none. Free it. */
static char *older_members(void)
{
    json_t *names = json_array();

    rows_for_each (head, replica_table("heads"))
        if (quorum_has(head_of(head)) && reports_lack_level(head_of(head), LEVEL_FORMAT_2))
            json_array_append(names, json_object_get(head, "name"));

    char *text = value_text(names);

    json_decref(names);
    return text;
}

json_t *features_conversion_advice(const char *filesystem)
{
    char *older = older_members();
    json_t *advice = *older ? json_sprintf("to convert it, first upgrade %s", older)
                            : json_sprintf("to convert it, run \"lernas feature enable " FORMAT_2_FEATURE
                                           " --filesystem %s\"",
                                           filesystem);

    free(older);
    return advice;
}

static const json_t *list_features(struct call *call, const char *filesystem)
{
    return json_object_get(call_request(call, filesystem, json_pack("{s:s}", "do", "feature-list")),
                           "features");
}

bool handle_feature_list(struct call *call)
{
    json_t *rows = config_keep(call->config, json_array());

    rows_for_each (filesystem, call_table(call, "filesystems")) {
        const json_t *features = list_features(call, row_text(filesystem, "name"));

        if (!features)
            return false;
        rows_for_each (feature, features) {
            json_object_set(feature, "filesystem", json_object_get(filesystem, "name"));
            json_array_append(rows, feature);
        }
    }
    return call_answer(call, json_incref(rows));
}

static bool asks_for_format_2(const struct call *call)
{
    return strcmp(call_text(call, "name"), FORMAT_2_FEATURE) == 0;
}

/* The metadata server refuses too, but names no head. One of the earlier release has never heard of it. */
static bool check_releases(struct call *call)
{
    char *older = older_members();
    bool ready = !*older;

    if (!ready)
        refusal_fill_as(REFUSAL_UNSUPPORTED, &call->refusal, NULL,
                        "format 2 needs a newer release on every head; upgrade %s first", older);
    free(older);
    return ready;
}

/* The feature that the call names, as "feature-list" gives it. NULL, having refused. */
static const json_t *find_feature(struct call *call, const char *filesystem)
{
    if (!filesystem || (asks_for_format_2(call) && !check_releases(call)))
        return NULL;

    const json_t *features = list_features(call, filesystem);
    const json_t *feature = rows_find(features, "name", call_text(call, "name"));

    if (features && !feature)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, "name",
                        "there is no feature \"%.80s\"; \"lernas feature list\" has them",
                        call_text(call, "name"));
    return feature;
}

/* So that the next "fs list" does not advise what has just been done. */
static void await_status(const char *filesystem)
{
    uint64_t deadline = monotonic_now() + STATUS_WAIT;

    while (row_number(volume_status_of(filesystem), "format") < 2 && event_loop_await(deadline))
        continue;
}

/* On a filesystem that has the format already, the job finishes what a cancelled one has left. */
static bool follow_conversion(struct call *call, const char *filesystem, const json_t *answer, bool had_it)
{
    char *done =
        had_it ? text_format("filesystem \"%s\" has format 2 already", filesystem)
               : text_format("filesystem \"%s\" now has format 2. That cannot be undone, and the earlier "
                             "release can no longer be its metadata server",
                             filesystem);

    await_status(filesystem);

    bool followed = jobs_follow(call, filesystem, answer, "its space map is being rewritten");

    if (followed)
        json_object_set_new(call->result, "message",
                            json_sprintf("%s; %s", done, row_text(call->result, "message")));
    free(done);
    return followed;
}

bool handle_feature_enable(struct call *call)
{
    const char *filesystem = filesystems_choose(call);
    const char *name = call_text(call, "name");
    const json_t *feature = find_feature(call, filesystem);
    const json_t *answer =
        feature
            ? call_request(call, filesystem, json_pack("{s:s, s:s}", "do", "feature-enable", "name", name))
            : NULL;

    if (!answer)
        return false;
    call_note_change(call, !row_flag(feature, "enabled"));
    if (asks_for_format_2(call))
        return follow_conversion(call, filesystem, answer, row_flag(feature, "enabled"));
    return call_say(call, "filesystem \"%s\" has the feature \"%s\"", filesystem, name);
}

static bool preview_conversion(struct call *call, const char *filesystem, bool has_it)
{
    preview_add(call, EFFECT_CUTS_OFF, !has_it,
                "the earlier release from filesystem \"%s\": it can no longer be its metadata server, and "
                "that cannot be undone",
                filesystem);
    rows_for_each (head, has_it ? NULL : call_table(call, "heads"))
        preview_add(call, EFFECT_CUTS_OFF,
                    !quorum_has(head_of(head)) && reports_lack_level(head_of(head), LEVEL_FORMAT_2),
                    "%s, which is down and last ran the earlier release, from that role until it is upgraded",
                    row_text(head, "name"));
    return preview_add(call, EFFECT_CHANGES, 1,
                       "the space map of filesystem \"%s\", which a job rewrites while clients go on",
                       filesystem);
}

bool preview_feature_enable(struct call *call)
{
    const char *filesystem = filesystems_choose(call);
    const json_t *feature = find_feature(call, filesystem);

    if (!feature)
        return false;
    if (asks_for_format_2(call))
        return preview_conversion(call, filesystem, row_flag(feature, "enabled"));
    return preview_add(call, EFFECT_CUTS_OFF, !row_flag(feature, "enabled"),
                       "every release without \"%s\" from filesystem \"%s\", for good",
                       row_text(feature, "name"), filesystem);
}
