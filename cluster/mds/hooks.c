#include "mds/hooks.h"

#include "mds/admin/table.h"
#include "mds/calls/attributes.h"
#include "mds/calls/commits.h"
#include "mds/calls/logs.h"
#include "mds/calls/lookup.h"
#include "mds/calls/names.h"
#include "mds/calls/receiving.h"
#include "mds/calls/sending.h"
#include "mds/calls/space.h"
#include "mds/calls/streams.h"
#include "mds/calls/transactions.h"
#include "mds/check/check.h"
#include "mds/core/access_log.h"
#include "mds/core/blobs.h"
#include "mds/core/format.h"
#include "mds/core/hooks.h"
#include "mds/core/locks.h"
#include "mds/core/notices.h"
#include "mds/core/receipts.h"
#include "mds/core/shares.h"
#include "mds/maintenance/coder.h"
#include "mds/maintenance/convert.h"
#include "mds/maintenance/jobs.h"
#include "mds/maintenance/maintenance.h"
#include "mds/maintenance/repair.h"
#include "mds/maintenance/reshape.h"
#include "mds/maintenance/rewrite.h"
#include "mds/maintenance/scrub.h"
#include "mds/maintenance/trader.h"
#include "mds/services/quotas.h"
#include "mds/services/tiering.h"
#include "mds/services/undelete.h"
#include "mds/work.h"

static const struct call_handler calls[] = {
    [CALL_ROOT] = {.run = handle_root, .only_reads = true},
    [CALL_ACQUIRE] = {.run = handle_acquire, .only_reads = true},
    [CALL_LOOKUP] = {.run = handle_lookup, .only_reads = true},
    [CALL_LIST] = {.run = handle_list, .only_reads = true},
    [CALL_BLOB] = {.run = handle_blob, .only_reads = true},
    [CALL_MAP] = {.run = handle_map, .only_reads = true},
    [CALL_SEEK] = {.run = handle_seek, .only_reads = true},
    [CALL_RECEIPTS] = {.run = handle_receipts},
    [CALL_SEND] = {.run = handle_send, .only_reads = true},
    [CALL_RECEIVE] = {.run = handle_receive, .is_procedure = true},
    [CALL_NOTE] = {.run = handle_note},
    [CALL_USAGE] = {.run = handle_usage},
    [CALL_WATCH] = {.run = handle_watch},
    [CALL_STREAMS] = {.run = handle_streams},
    [CALL_PLACE] = {.run = handle_place},
    [CALL_GRANT_QUOTA] = {.run = handle_grant_quota},
    [CALL_PERMIT] = {.run = handle_permit},
    [CALL_CLONE_RANGE] = {.run = handle_clone_range},
    [CALL_TRANSACT] = {.run = handle_transact},
    [CALL_DAMAGED] = {.run = handle_damaged},
    [CALL_LOCK] = {.run = handle_lock},
    [CALL_END_CLIENT] = {.run = handle_end_client},
    [CALL_COUNT_PINS] = {.run = handle_count_pins},
    [CALL_END_RECLAIM] = {.run = handle_end_reclaim},
    [CALL_GRANT_SPACE] = {.run = handle_grant_space},
    [CALL_FENCED] = {.run = handle_fenced},
    [CALL_RETURN_SPACE] = {.run = handle_return_space},
    [CALL_SETATTR] = {.run = handle_setattr},
    [CALL_SET_ACL] = {.run = handle_set_acl},
    [CALL_SET_XATTR] = {.run = handle_set_xattr},
    [CALL_CREATE] = {.run = handle_create},
    [CALL_LINK] = {.run = handle_link},
    [CALL_REMOVE] = {.run = handle_remove},
    [CALL_RENAME] = {.run = handle_rename},
    [CALL_SHARE_CREATE] = {.run = handle_share_create},
    [CALL_SHARE_DELETE] = {.run = handle_share_delete},
    [CALL_COMMIT] = {.run = handle_commit},
    [CALL_PUNCH] = {.run = handle_punch},
    [CALL_OPEN_LOG] = {.run = handle_open_log},
    [CALL_APPLY_LOG] = {.run = handle_apply_log, .is_procedure = true},
    [CALL_CLOSE_LOG] = {.run = handle_close_log},
    [CALL_CHECK] = {.run = handle_check, .is_procedure = true},
    [CALL_MANAGE] = {.run = handle_manage, .is_procedure = true},
};

const struct mds_hooks mds_feature_hooks = {
    .calls = calls,
    .quota_reported = quotas_reserve,
    .quota_spent = quotas_spent,
    .quota_forgotten = quotas_forget,
    .quota_outstanding = quotas_outstanding,
    .expire_trash = undelete_expire,
    .make_room = undelete_make_room,
    .await_chunk_work = maintenance_let_finish,
    .recode = coder_make_room,
    .trade_space = trader_find_room,
    .perform = work_perform,
    .file_fragmented = defragmenter_note,
};

const struct job_runners mds_job_runners[JOB_KINDS] = {
    [JOB_REBUILD] = {run_rebuild, NULL},     [JOB_DRAIN] = {run_drain, undo_drain},
    [JOB_REBALANCE] = {run_rebalance, NULL}, [JOB_SET_COPIES] = {run_set_copies, undo_set_copies},
    [JOB_SCRUB] = {run_scrub, NULL},         [JOB_REWRITE] = {run_rewrite, NULL},
    [JOB_TIER] = {run_tier, NULL},           [JOB_CHECK] = {run_check, NULL},
    [JOB_CONVERT] = {run_convert, NULL},
};
