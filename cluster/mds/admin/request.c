#include "mds/admin/request.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "mds/core/paths.h"
#include "mds/services/archive.h"
#include "mds/services/quotas.h"
#include "mds/admin/spelling.h"
#include "mds/services/undelete.h"
#include "mds/maintenance/maintenance.h"

enum { LIST_ENTRIES_MAX = 10000, LIST_BYTES_MAX = 1 << 20 };

enum manner {
    READS,    /* in one transaction */
    CHANGES,  /* in one transaction, exactly once */
    PROCEDURE /* outside any */
};

static order_handler order_path_find;

static const struct kind {
    const char *name;
    order_handler *handler;
    enum manner manner;
} kinds[] = {
    {"lock-list", order_lock_list, READS},
    {"lock-break", order_lock_break, CHANGES},
    {"repair", order_repair, PROCEDURE},
    {"check-start", order_check_start, CHANGES},
    {"check-report", order_check_report, READS},
    {"volume-show", order_volume_show, READS},
    {"disk-add", order_disk_add, PROCEDURE},
    {"disk-remove", order_disk_remove, CHANGES},
    {"disk-set", order_disk_set, PROCEDURE},
    {"volume-grow", order_volume_grow, PROCEDURE},
    {"volume-set-copies", order_set_copies, CHANGES},
    {"volume-rebalance", order_rebalance, CHANGES},
    {"volume-scrub", order_scrub, CHANGES},
    {"damage-list", order_damage_list, READS},
    {"inspect", order_inspect, READS},
    {"feature-list", order_feature_list, READS},
    {"feature-enable", order_feature_enable, PROCEDURE},
    {"job-list", order_job_list, READS},
    {"job-pause", order_job_pause, CHANGES},
    {"job-resume", order_job_resume, CHANGES},
    {"job-cancel", order_job_cancel, CHANGES},
    {"defragment", order_defragment, CHANGES},
    {"share-show", order_share_show, READS},
    {"share-set", order_share_set, CHANGES},
    {"snapshot-create", order_snapshot_create, PROCEDURE},
    {"snapshot-delete", order_snapshot_delete, PROCEDURE},
    {"snapshot-rollback", order_snapshot_rollback, PROCEDURE},
    {"snapshot-clone", order_snapshot_clone, CHANGES},
    {"snapshot-list", order_snapshot_list, PROCEDURE},
    {"snapshot-diff", order_snapshot_diff, PROCEDURE},
    {"path-find", order_path_find, READS},
    {"clone", order_clone, PROCEDURE},
    {"undelete-list", order_undelete_list, READS},
    {"undelete-restore", order_undelete_restore, PROCEDURE},
    {"undelete-purge", order_undelete_purge, PROCEDURE},
    {"quota-set", order_quota_set, PROCEDURE},
    {"quota-list", order_quota_list, READS},
    {"tier-set", order_tier_set, PROCEDURE},
    {"tier-show", order_tier_show, READS},
    {"tier-out", order_tier_out, CHANGES},
    {"tier-in", order_tier_in, CHANGES},
};

static const struct kind rehearsals[] = {
    {"disk-remove", rehearse_disk_remove, READS},
    {"volume-set-copies", rehearse_set_copies, READS},
    {"snapshot-create", rehearse_snapshot_create, READS},
    {"snapshot-delete", rehearse_snapshot_delete, PROCEDURE},
    {"snapshot-rollback", rehearse_snapshot_rollback, PROCEDURE},
    {"clone", rehearse_clone, READS},
    {"undelete-restore", rehearse_undelete_restore, READS},
    {"quota-set", rehearse_quota_set, READS},
    {"tier-set", rehearse_tier_set, PROCEDURE},
    {"tier-out", rehearse_tier_out, PROCEDURE},
    {"tier-in", rehearse_tier_in, PROCEDURE},
};

int order_refuse(struct order *order, int error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(order->reason, sizeof order->reason, format, arguments);
    va_end(arguments);
    return error;
}

int order_unpack(struct order *order, const char *format, ...)
{
    json_error_t error;
    va_list arguments;

    va_start(arguments, format);
    int failed = json_vunpack_ex(order->fields, &error, 0, format, arguments);
    va_end(arguments);
    return failed ? order_refuse(order, -EINVAL, "the request is malformed: %s", error.text) : 0;
}

int order_number(struct order *order, const char *field, uint64_t *number)
{
    const json_t *value = json_object_get(order->fields, field);

    if (!value || json_is_null(value))
        return 0;
    if (!json_is_integer(value) || json_integer_value(value) < 0)
        return order_refuse(order, -EINVAL, "%s: it must be a whole number, and not negative", field);
    *number = (uint64_t)json_integer_value(value);
    return 0;
}

int order_share(struct order *order, const char *field, struct share *share)
{
    const char *name;
    int error = order_unpack(order, "{s:s}", field, &name);

    if (error || (error = share_find(order->mds, name, share)) != -ENOENT)
        return error;
    return order_refuse(order, error, "there is no share \"%s\"", name);
}

int order_snapshot(struct order *order, const char *field, uint64_t share, struct share *snapshot)
{
    const char *name;
    int error = order_unpack(order, "{s:s}", field, &name);

    if (error || (error = snapshot_find(order->mds, share, name, snapshot)) != -ENOENT)
        return error;
    return order_refuse(order, error, "the share has no snapshot \"%s\"", name);
}

int order_refuse_path(struct order *order, int error, const char *typed)
{
    if (error == -ENOTUNIQ)
        return order_refuse(order, error, "%s: several names differ from this only in case; type one exactly",
                            typed);
    return order_refuse(order, error, "%s: %s", typed, strerror(-error));
}

int order_path(struct order *order, uint64_t tree, const char *field, struct found_path *found)
{
    const char *typed = "";
    struct share share;
    int error = order_unpack(order, "{s?s}", field, &typed);

    if (error || (error = share_read(order->mds, live_share(tree), &share)))
        return error;
    error = typed_path_find((struct path_origin){order->mds, tree, share.record.name}, typed, found);
    return error ? order_refuse_path(order, error, typed) : 0;
}

int order_file(struct order *order, uint64_t share, const char *field, wire_attributes *file)
{
    struct found_path found = {0};
    int error = order_path(order, share, field, &found);

    *file = found.file;
    bytes_free(&found.text);
    return error;
}

static int order_path_find(struct order *order)
{
    struct found_path found = {0};
    struct share tree;
    int error = order_share(order, "share", &tree);

    if (!error && json_object_get(order->fields, "snapshot"))
        error = order_snapshot(order, "snapshot", tree.id, &tree);
    if (!error && (error = order_path(order, tree.id, "path", &found)) == 0)
        json_object_set_new(order->answer, "path", json_path((const char *)found.text.data));
    bytes_free(&found.text);
    return error;
}

struct step {
    struct order *order;
    order_handler *handler;
};

/* A step may be undone, and run again. */
static int run_step(struct request *request)
{
    const struct step *step = request->context;

    *step->order->reason = '\0';
    int result = step->handler(step->order);
    request->reply.number = step->order->id;
    return result;
}

int order_step(struct order *order, order_handler *step)
{
    return request_step(order->request, run_step, &(struct step){order, step});
}

int order_decide(struct order *order, order_handler *step)
{
    return request_decide(order->request, run_step, &(struct step){order, step});
}

bool order_list(struct order *order, const char *name, json_t *entry)
{
    if (!json_object_get(order->answer, name))
        json_object_set_new(order->answer, name, json_array());
    if (!entry)
        return true;
    json_t *list = json_object_get(order->answer, name);
    order->listed_bytes += json_dumpb(entry, NULL, 0, JSON_COMPACT) + 1;
    if (json_array_size(list) < order->limit && order->listed_bytes <= LIST_BYTES_MAX)
        return json_array_append_new(list, entry) == 0;
    json_object_set_new(order->answer, "more", json_true());
    json_decref(entry);
    return false;
}

int order_page_begin(struct order *order, const char *name, struct list_cursor *first)
{
    uint64_t *numbers[] = {&first->major, &first->minor, &first->part};
    const char *text = "0-0-0";
    int error = order_unpack(order, "{s?s}", "after", &text);

    if (error || (error = order_number(order, "limit", &order->limit)))
        return error;
    if (!order->limit)
        return order_refuse(order, -EINVAL, "limit: a page has at least one entry");
    order->limit = MIN(order->limit, LIST_ENTRIES_MAX);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        char *end;

        *numbers[i] = strtoull(text, &end, 16);
        if (end == text || *end != (i + 1 < COUNT_OF(numbers) ? '-' : '\0'))
            return order_refuse(order, -EINVAL, "after: it must be the \"next\" of an earlier answer");
        text = end + 1;
    }
    order_list(order, name, NULL);
    return 0;
}

bool order_page_add(struct order *order, const char *name, json_t *entry, struct list_cursor cursor)
{
    if (order_list(order, name, entry))
        return true;
    json_object_set_new(
        order->answer, "next",
        json_sprintf("%" PRIx64 "-%" PRIx64 "-%" PRIx64, cursor.major, cursor.minor, cursor.part));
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

json_t *order_locate(struct order *order, json_t *entry, uint64_t share, uint64_t inode)
{
    struct bytes path = {0};
    struct share owner;

    path_describe(order->mds, share, inode, &path);
    json_object_set_new(entry, "share",
                        share_read(order->mds, live_share(share), &owner) ? json_null()
                                                                          : json_text(owner.record.name));
    json_object_set_new(entry, "path", json_path((const char *)path.data));
    bytes_free(&path);
    return entry;
}

/* NULL if there is none of that name. */
static const struct kind *find_kind(const struct kind *table, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(table[i].name, name) == 0)
            return &table[i];
    }
    return NULL;
}

/* A rehearsal is a request of its own, since a server that knows none would pass over a flag. */
static int carry_out(struct order *order)
{
    const char *name;
    int error = order_unpack(order, "{s:s}", "do", &name);
    bool rehearses = !error && strcmp(name, "rehearse") == 0;

    if (error || (rehearses && (error = order_unpack(order, "{s:s}", "of", &name))))
        return error;
    const struct kind *kind = rehearses ? find_kind(rehearsals, COUNT_OF(rehearsals), name)
                                        : find_kind(kinds, COUNT_OF(kinds), name);

    if (!kind)
        return order_refuse(order, -EOPNOTSUPP, "the metadata server knows no %s \"%s\"",
                            rehearses ? "rehearsal of" : "request", name);
    if (kind->manner == PROCEDURE)
        return kind->handler(order);
    return (kind->manner == CHANGES ? order_decide : order_step)(order, kind->handler);
}

int handle_manage(struct request *request)
{
    struct order order = {.request = request,
                          .mds = request->mds,
                          .fields =
                              json_loads(request->call->arguments.as.order, JSON_REJECT_DUPLICATES, NULL),
                          .answer = json_object(),
                          .limit = LIST_ENTRIES_MAX};
    int error = order.fields ? carry_out(&order) : order_refuse(&order, -EINVAL, "the request is not JSON");

    /* An answer in JSON is read in place of the number. */
    if (order.id && json_object_size(order.answer))
        json_object_update_missing_new(order.answer, json_pack("{s:I}", "id", (json_int_t)order.id));

    char *answer = !error && json_object_size(order.answer) ? json_dumps(order.answer, JSON_COMPACT) : NULL;

    request->reply.number = order.id;
    reply_set_text(&request->reply, error ? order.reason : answer ? answer : "");
    free(answer);
    json_decref(order.answer);
    json_decref(order.fields);
    return error;
}
