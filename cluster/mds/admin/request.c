#include "mds/admin/request.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/admin/spelling.h"
#include "mds/admin/typed_paths.h"
#include "mds/core/format.h"
#include "mds/core/paths.h"
#include "mds/core/request.h"
#include "mds/core/shadow.h"
#include "mds/core/shares.h"
#include "mds/maintenance/jobs.h"

enum { LIST_BYTES_MAX = 1 << 20 };

int admin_refuse(struct admin_request *admin, int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(admin->reason, sizeof admin->reason, format, arguments);
    va_end(arguments);
    return error;
}

int admin_unpack(struct admin_request *admin, const char *format, ...)
{
    json_error_t error;
    va_list arguments;

    va_start(arguments, format);
    int failed = json_vunpack_ex(admin->fields, &error, 0, format, arguments);
    va_end(arguments);
    return failed ? admin_refuse(admin, -EINVAL, "the request is malformed: %s", error.text) : 0;
}

int admin_number(struct admin_request *admin, const char *field, uint64_t *number)
{
    const json_t *value = json_object_get(admin->fields, field);

    if (!value || json_is_null(value))
        return 0;
    if (!json_is_integer(value) || json_integer_value(value) < 0)
        return admin_refuse(admin, -EINVAL, "%s: it must be a whole number, and not negative", field);
    *number = (uint64_t)json_integer_value(value);
    return 0;
}

int admin_need_format_2(struct admin_request *admin, const char *what)
{
    if (store_features(admin->mds->store) & FEATURE_FORMAT_2)
        return 0;
    return admin_refuse(admin, -EOPNOTSUPP, "%s need format 2; run \"lernas feature enable format-2\" first",
                        what);
}

int admin_refuse_if_replica(struct admin_request *admin, const struct share *share)
{
    if (!(share->record.flags & SHARE_REPLICA))
        return 0;
    return admin_refuse(
        admin, -EROFS,
        "share \"%s\" is a replica, which only its source changes; promote it, or clone a snapshot of it",
        share->record.name);
}

int admin_share(struct admin_request *admin, const char *field, struct share *share)
{
    const char *name;
    int error = admin_unpack(admin, "{s:s}", field, &name);

    if (error || (error = share_find(admin->mds, name, share)) != -ENOENT)
        return error;
    return admin_refuse(admin, error, "there is no share \"%s\"", name);
}

int admin_snapshot(struct admin_request *admin, const char *field, uint64_t share, struct share *snapshot)
{
    const char *name;
    int error = admin_unpack(admin, "{s:s}", field, &name);

    if (error || (error = snapshot_find(admin->mds, share, name, snapshot)) != -ENOENT)
        return error;
    return admin_refuse(admin, error, "the share has no snapshot \"%s\"", name);
}

/* So much of a path's end leaves room in a refusal for its cause. */
static const char *end_of_path(const char *path)
{
    enum { QUOTED_BYTES_MAX = 400 };
    size_t skipped = strlen(path) > QUOTED_BYTES_MAX ? strlen(path) - QUOTED_BYTES_MAX : 0;

    while (skipped && (path[skipped] & 0xc0) == 0x80)
        skipped++;
    return path + skipped;
}

int admin_refuse_path(struct admin_request *admin, int error, const char *typed)
{
    const char *end = end_of_path(typed);
    const char *cause = error == -ENOTUNIQ ? "several names differ from this only in case; type one exactly"
                                           : strerror(-error);

    return admin_refuse(admin, error, "%s%s: %s", end == typed ? "" : "...", end, cause);
}

int admin_path(struct admin_request *admin, uint64_t tree, const char *field, struct found_path *found)
{
    const char *typed = "";
    struct share share;
    int error = admin_unpack(admin, "{s?s}", field, &typed);

    if (error || (error = share_read(admin->mds, live_share(tree), &share)))
        return error;
    error = typed_path_find((struct path_origin){admin->mds, tree, share.record.name}, typed, found);
    return error ? admin_refuse_path(admin, error, typed) : 0;
}

int admin_file(struct admin_request *admin, uint64_t share, const char *field, wire_attributes *file)
{
    struct found_path found = {0};
    int error = admin_path(admin, share, field, &found);

    *file = found.file;
    bytes_free(&found.text);
    return error;
}

int admin_tree(struct admin_request *admin, uint64_t *tree)
{
    struct share share = {0};
    int error = admin_share(admin, "share", &share);

    if (!error && json_object_get(admin->fields, "snapshot"))
        error = admin_snapshot(admin, "snapshot", share.id, &share);
    *tree = share.id;
    return error;
}

int admin_path_find(struct admin_request *admin)
{
    struct found_path found = {0};
    uint64_t tree;
    int error = admin_tree(admin, &tree);

    if (!error && (error = admin_path(admin, tree, "path", &found)) == 0)
        json_object_update_new(
            admin->answer,
            json_pack("{s:o, s:I, s:I, s:b}", "path", json_path((const char *)found.text.data), "inode",
                      (json_int_t)found.file.handle.inode, "generation",
                      (json_int_t)found.file.handle.generation, "read_only",
                      is_snapshot(found.file.handle.share) || found.file.handle.inode == SNAPSHOTS_INODE));
    bytes_free(&found.text);
    return error;
}

struct step {
    struct admin_request *admin;
    admin_handler *handler;
};

/* A step may be undone, and run again. */
static int run_step(struct request *request)
{
    const struct step *step = request->context;

    *step->admin->reason = '\0';
    int result = step->handler(step->admin);
    request->reply.number = step->admin->id;
    return result;
}

int admin_step(struct admin_request *admin, admin_handler *step)
{
    return request_step(admin->request, run_step, &(struct step){admin, step});
}

int admin_decide(struct admin_request *admin, admin_handler *step)
{
    return request_decide(admin->request, run_step, &(struct step){admin, step});
}

int admin_repeatable_step(struct admin_request *admin, admin_handler *step)
{
    return request_run_step(admin->request, run_step, &(struct step){admin, step}, STEP_REPEATABLE);
}

static int run_reading(struct request *request)
{
    const struct step *step = request->context;

    json_object_clear(step->admin->answer);
    step->admin->listed_bytes = 0;
    return run_step(request);
}

int admin_read(struct admin_request *admin, admin_handler *step)
{
    return request_run_step(admin->request, run_reading, &(struct step){admin, step}, STEP_REPEATABLE);
}

static bool is_awaited(void *request, uint64_t bytes)
{
    (void)bytes;
    return !request_cancelled(request);
}

struct pace admin_pace(struct admin_request *admin)
{
    return (struct pace){.goes_on = is_awaited, .context = admin->request};
}

int admin_read_long(struct admin_request *admin)
{
    struct pace pace = admin_pace(admin);
    wire_outcome outcome;
    int error =
        shadow_read(admin->mds, WORK_READ, admin->request->call->arguments.as.admin_request, &pace, &outcome);

    if (error)
        admin_refuse(admin, error, "%s", outcome.text ? outcome.text : "");
    else if (*outcome.text)
        json_object_update_new(admin->answer, json_loads(outcome.text, 0, NULL));
    WIRE_FREE(wire_outcome, &outcome);
    return error;
}

bool admin_list(struct admin_request *admin, const char *name, json_t *entry)
{
    if (!json_object_get(admin->answer, name))
        json_object_set_new(admin->answer, name, json_array());
    if (!entry)
        return true;
    json_t *list = json_object_get(admin->answer, name);
    admin->listed_bytes += json_dumpb(entry, NULL, 0, JSON_COMPACT) + 1;
    if (json_array_size(list) < admin->limit && admin->listed_bytes <= LIST_BYTES_MAX)
        return json_array_append_new(list, entry) == 0;
    json_object_set_new(admin->answer, "more", json_true());
    json_decref(entry);
    return false;
}

int admin_page_begin(struct admin_request *admin, const char *name, struct list_cursor *first)
{
    uint64_t *numbers[] = {&first->major, &first->minor, &first->part};
    const char *text = "0-0-0";
    int error = admin_unpack(admin, "{s?s}", "after", &text);

    if (error || (error = admin_number(admin, "limit", &admin->limit)))
        return error;
    if (!admin->limit)
        return admin_refuse(admin, -EINVAL, "limit: a page has at least one entry");
    admin->limit = MIN(admin->limit, LIST_ENTRIES_MAX);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        char *end;

        *numbers[i] = strtoull(text, &end, 16);
        if (end == text || *end != (i + 1 < COUNT_OF(numbers) ? '-' : '\0'))
            return admin_refuse(admin, -EINVAL, "after: it must be the \"next\" of an earlier answer");
        text = end + 1;
    }
    admin_list(admin, name, NULL);
    return 0;
}

void admin_page_end(struct admin_request *admin, struct list_cursor next)
{
    json_object_set_new(admin->answer, "more", json_true());
    json_object_set_new(admin->answer, "next",
                        json_sprintf("%" PRIx64 "-%" PRIx64 "-%" PRIx64, next.major, next.minor, next.part));
}

bool admin_page_add(struct admin_request *admin, const char *name, json_t *entry, struct list_cursor cursor)
{
    if (admin_list(admin, name, entry))
        return true;
    admin_page_end(admin, cursor);
    return false;
}

static json_t *json_spelled(const char *text, void (*spell)(const char *text, struct bytes *out))
{
    struct bytes spelled = {0};

    spell(text, &spelled);
    json_t *string = json_string((const char *)spelled.data);

    bytes_free(&spelled);
    return string;
}

json_t *json_text(const char *text)
{
    return json_spelled(text, spelling_make_printable);
}

json_t *json_path(const char *path)
{
    return json_spelled(path, spelling_escape);
}

json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)MIN(count, INT64_MAX));
}

json_t *admin_locate(struct admin_request *admin, json_t *entry, uint64_t share, uint64_t inode)
{
    struct bytes path = {0};
    struct share owner;

    path_describe(admin->mds, share, inode, &path);
    json_object_set_new(entry, "share",
                        share_read(admin->mds, live_share(share), &owner) ? json_null()
                                                                          : json_text(owner.record.name));
    json_object_set_new(entry, "path", json_path((const char *)path.data));
    bytes_free(&path);
    return entry;
}

int admin_start_job(struct admin_request *admin, struct job_record record, const char *subject)
{
    snprintf(record.subject, sizeof record.subject, "%s", subject);
    int error = job_add(admin->mds, &record, &admin->id);

    return error == -EBUSY
               ? admin_refuse(admin, error, "%d jobs are unfinished; wait for some, or cancel them",
                              UNFINISHED_JOBS_MAX)
               : error;
}
