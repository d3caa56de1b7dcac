#include "mds/admin/table.h"

#include <errno.h>

#include "base/memory.h"
#include "mds/admin/access_list.h"
#include "mds/admin/archive.h"
#include "mds/admin/check.h"
#include "mds/admin/clone_ends.h"
#include "mds/admin/clones.h"
#include "mds/admin/features.h"
#include "mds/admin/file_search.h"
#include "mds/admin/file_versions.h"
#include "mds/admin/files.h"
#include "mds/admin/inode_paths.h"
#include "mds/admin/inspect.h"
#include "mds/admin/jobs.h"
#include "mds/admin/layout.h"
#include "mds/admin/locks.h"
#include "mds/admin/quota_list.h"
#include "mds/admin/quotas.h"
#include "mds/admin/replicas.h"
#include "mds/admin/request.h"
#include "mds/admin/restore.h"
#include "mds/admin/revert.h"
#include "mds/admin/shares.h"
#include "mds/admin/snapshot_diff.h"
#include "mds/admin/snapshot_list.h"
#include "mds/admin/snapshots.h"
#include "mds/admin/staging.h"
#include "mds/admin/tiering.h"
#include "mds/admin/undelete.h"
#include "mds/admin/volume.h"
#include "mds/core/logs.h"
#include "mds/core/request.h"

enum manner {
    READS,    /* in one transaction */
    CHANGES,  /* in one transaction, exactly once */
    PROCEDURE /* outside any */
};

static const struct kind {
    const char *name;
    admin_handler *handler;
    enum manner manner;
} kinds[] = {
    {"lock-list", admin_lock_list, READS},
    {"lock-break", admin_lock_break, CHANGES},
    {"repair", admin_repair, PROCEDURE},
    {"check-start", admin_check_start, CHANGES},
    {"check-report", admin_check_report, READS},
    {"volume-show", admin_volume_show, PROCEDURE},
    {"disk-add", admin_disk_add, PROCEDURE},
    {"disk-remove", admin_disk_remove, PROCEDURE},
    {"disk-set", admin_disk_set, PROCEDURE},
    {"volume-grow", admin_volume_grow, PROCEDURE},
    {"volume-set-copies", admin_set_copies, PROCEDURE},
    {"volume-set-layout", admin_set_layout, PROCEDURE},
    {"volume-rebalance", admin_rebalance, CHANGES},
    {"volume-scrub", admin_scrub, CHANGES},
    {"damage-list", admin_damage_list, READS},
    {"inspect", admin_inspect, READS},
    {"feature-list", admin_feature_list, READS},
    {"feature-enable", admin_feature_enable, PROCEDURE},
    {"job-list", admin_job_list, READS},
    {"job-pause", admin_job_pause, CHANGES},
    {"job-resume", admin_job_resume, CHANGES},
    {"job-cancel", admin_job_cancel, CHANGES},
    {"defragment", admin_defragment, CHANGES},
    {"share-show", admin_share_show, READS},
    {"share-set", admin_share_set, CHANGES},
    {"share-rename", admin_share_rename, CHANGES},
    {"snapshot-create", admin_snapshot_create, PROCEDURE},
    {"snapshot-delete", admin_snapshot_delete, PROCEDURE},
    {"snapshot-rollback", admin_snapshot_rollback, PROCEDURE},
    {"snapshot-clone", admin_snapshot_clone, CHANGES},
    {"snapshot-list", admin_snapshot_list, PROCEDURE},
    {"snapshot-diff", admin_snapshot_diff, PROCEDURE},
    {"snapshot-lock", admin_snapshot_lock, CHANGES},
    {"snapshot-locks", admin_locks_show, READS},
    {"replica-show", admin_replica_show, READS},
    {"replica-adopt", admin_replica_adopt, PROCEDURE},
    {"replica-release", admin_replica_release, PROCEDURE},
    {"snapshot-prune", admin_snapshot_prune, CHANGES},
    {"replica-begin", admin_replica_begin, PROCEDURE},
    {"replica-publish", admin_replica_publish, PROCEDURE},
    {"replica-confirm", admin_replica_confirm, CHANGES},
    {"access-list", admin_access_list, READS},
    {"path-find", admin_path_find, READS},
    {"inode-paths", admin_inode_paths, READS},
    {"file-show", admin_file_show, PROCEDURE},
    {"file-shares", admin_file_shares, PROCEDURE},
    {"file-list", admin_read_long, PROCEDURE},
    {"file-search", admin_read_long, PROCEDURE},
    {"file-versions", admin_file_versions, PROCEDURE},
    {"clone", admin_clone, PROCEDURE},
    {"file-revert", admin_file_revert, PROCEDURE},
    {"undelete-list", admin_undelete_list, READS},
    {"undelete-restore", admin_undelete_restore, PROCEDURE},
    {"undelete-purge", admin_undelete_purge, PROCEDURE},
    {"quota-set", admin_quota_set, PROCEDURE},
    {"quota-set-directory", admin_quota_set, PROCEDURE},
    {"quota-set-default", admin_quota_set, PROCEDURE},
    {"quota-list", admin_quota_list, READS},
    {"quota-near", admin_quota_near, READS},
    {"tier-set", admin_tier_set, PROCEDURE},
    {"tier-show", admin_tier_show, READS},
    {"tier-out", admin_tier_out, CHANGES},
    {"tier-in", admin_tier_in, CHANGES},
};

static const struct kind dry_runs[] = {
    {"disk-remove", dry_run_disk_remove, PROCEDURE},
    {"volume-set-copies", dry_run_set_copies, PROCEDURE},
    {"volume-set-layout", dry_run_set_layout, PROCEDURE},
    {"snapshot-create", dry_run_snapshot_create, READS},
    {"snapshot-delete", admin_read_long, PROCEDURE},
    {"snapshot-rollback", dry_run_snapshot_rollback, PROCEDURE},
    {"snapshot-lock", admin_snapshot_lock, READS},
    {"clone", dry_run_clone, READS},
    {"undelete-restore", dry_run_undelete_restore, READS},
    {"quota-set", dry_run_quota_set, READS},
    {"quota-set-directory", dry_run_quota_set, READS},
    {"quota-set-default", dry_run_quota_set, READS},
    {"tier-set", dry_run_tier_set, PROCEDURE},
    {"tier-out", dry_run_tier_out, PROCEDURE},
    {"tier-in", dry_run_tier_in, PROCEDURE},
};

/* The parts of some procedures that run on a view, for the same request. */
static const struct kind long_reads[] = {
    {"snapshot-list", read_snapshot_list, PROCEDURE},
    {"snapshot-diff", read_snapshot_diff, PROCEDURE},
    {"snapshot-delete", read_snapshot_holdings, PROCEDURE},
    {"snapshot-rollback", read_snapshot_changes, PROCEDURE},
    {"file-show", read_file_show, PROCEDURE},
    {"file-shares", read_file_shares, PROCEDURE},
    {"file-list", read_file_list, PROCEDURE},
    {"file-search", read_file_search, PROCEDURE},
    {"file-versions", read_file_versions, PROCEDURE},
};

/* NULL if there is none of that name. */
static const struct kind *find_kind(const struct kind *table, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++) {
        if (strcmp(table[i].name, name) == 0)
            return &table[i];
    }
    return NULL;
}

/* A dry run is a request of its own, "rehearse", since an older server would pass over a flag, and act. */
static int carry_out(struct admin_request *admin)
{
    const char *name;
    int error = admin_unpack(admin, "{s:s}", "do", &name);
    bool is_dry_run = !error && strcmp(name, "rehearse") == 0;

    if (error || (is_dry_run && (error = admin_unpack(admin, "{s:s}", "of", &name))))
        return error;
    const struct kind *kind =
        is_dry_run ? find_kind(dry_runs, COUNT_OF(dry_runs), name) : find_kind(kinds, COUNT_OF(kinds), name);

    admin->is_dry_run = is_dry_run;
    if (admin->pace)
        kind = find_kind(long_reads, COUNT_OF(long_reads), name);
    if (!kind)
        return admin_refuse(admin, -EOPNOTSUPP, "the metadata server knows no %s \"%s\"",
                            is_dry_run ? "dry run of" : "request", name);
    if (kind->manner == PROCEDURE)
        return kind->handler(admin);
    return (kind->manner == CHANGES ? admin_decide : admin_read)(admin, kind->handler);
}

/* Gives the answer, or the reason for a refusal. The caller frees it. */
static int serve(struct request *request, struct pace *pace, char **text)
{
    struct admin_request admin = {
        .request = request,
        .mds = request->mds,
        .pace = pace,
        .fields = json_loads(request->call->arguments.as.admin_request, JSON_REJECT_DUPLICATES, NULL),
        .answer = json_object(),
        .limit = LIST_ENTRIES_MAX};
    int error = admin.fields ? carry_out(&admin) : admin_refuse(&admin, -EINVAL, "the request is not JSON");

    /* An answer in JSON is read in place of the number. */
    if (admin.id && json_object_size(admin.answer))
        json_object_update_missing_new(admin.answer, json_pack("{s:I}", "id", (json_int_t)admin.id));
    if (!error)
        *admin.reason = '\0';
    *text = !error && json_object_size(admin.answer) ? json_dumps(admin.answer, JSON_COMPACT) : NULL;
    if (!*text)
        *text = memory_copy(admin.reason, strlen(admin.reason) + 1);
    request->reply.number = admin.id;
    json_decref(admin.answer);
    json_decref(admin.fields);
    return error;
}

int handle_manage(struct request *request)
{
    char *text;

    logs_catch_up(request->mds);
    int error = serve(request, NULL, &text);

    reply_set_text(&request->reply, text);
    free(text);
    return error;
}

int admin_read_in_view(struct mds *view, const char *json, struct pace *pace, char **text)
{
    struct request request = {.mds = view,
                              .store = view->store,
                              .call = &request.message.call,
                              .message.call.arguments = {CALL_MANAGE, .as.admin_request = (char *)json}};
    int error = serve(&request, pace, text);

    WIRE_FREE(wire_reply, &request.reply);
    return error;
}
