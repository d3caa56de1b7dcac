#include "appliance/admin/volumes/conversions.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/admin/events/logs.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/admin/volumes/encrypted_disks.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/found_disks.h"
#include "appliance/services/storage/unlocker.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"

#define LOOK_PERIOD SECOND
/* A shorter trouble is a failover, or the tie-breaker's move. */
#define WARNING_DELAY (60 * SECOND)

/* What the header overwrites is left to the last, since it shows that the disk has left the volume. */
#define WIPE_START ((off_t)(2 * MIB))
#define WIPE_STEP ((off_t)GIB)

static const struct parameter PARAMETER[] = {{"name", PARAMETER_TEXT, .positional = true}, {0}};
static const struct operation FINISH = {"finished encrypting volume", .parameters = PARAMETER};

static json_t *states;        /* by filesystem's id: what is being done, and whether it is stuck */
static json_t *trouble_since; /* likewise */

static void tell(const struct call *call, json_t *note, bool stuck)
{
    json_object_set_new(states, call_text(call, "id"), json_pack("{s:o, s:b}", "note", note, "stuck", stuck));
    reports_set("conversions", json_deep_copy(states));
}

static bool note_disk(struct call *call)
{
    return call_run(call, "UPDATE conversions SET disk = :disk, domain = :domain WHERE filesystem = :id");
}

static bool turn_to(struct call *call, const json_t *disk)
{
    json_object_update_new(call->arguments, json_pack("{s:s, s:s}", "disk", row_text(disk, "path"), "domain",
                                                      row_text(disk, "domain")));
    return call_change(call, note_disk);
}

/* ---- A disk that is out ---- */

static bool may_wipe(struct call *call)
{
    const json_t *row = rows_find(replica_table("conversions"), "filesystem", call_text(call, "id"));
    const char *path = call_text(call, "disk");

    if (!replica_current() || !row_is(row, "disk", path) || row_number(row, "head") != replica_self().number)
        return call_refuse(call, NULL, "it is no longer this head's work");
    rows_for_each (head, replica_table("heads"))
        if (!quorum_has(head_of(head)))
            return call_refuse(call, NULL, "%s may still write to %s; start that head, or remove it",
                               row_text(head, "name"), path);
    if (disks_same(row_text(replica_guards(), "tie_breaker_disk"), path))
        return call_refuse(call, NULL, "the tie-breaker has yet to leave %s", path);
    return true;
}

/* A thin disk stays thin, if it can promise zeros that way. */
static int zero(int descriptor, off_t offset, off_t length)
{
    manager_unlock();

    bool failed = fallocate(descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) &&
                  fallocate(descriptor, FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, offset, length);
    int error = failed || fsync(descriptor) ? -errno : 0;

    manager_lock();
    return error;
}

static bool wipe(struct call *call)
{
    const char *path = call_text(call, "disk");

    manager_unlock();

    int descriptor = open(path, O_WRONLY | O_DIRECT | O_EXCL | O_CLOEXEC);
    int error = descriptor < 0 ? -errno : 0;
    off_t size = lseek(descriptor, 0, SEEK_END);

    manager_lock();
    for (off_t offset = WIPE_START; !error && offset < size && may_wipe(call); offset += WIPE_STEP) {
        tell(call, json_sprintf("wiping %s: %ld%%", path, offset / (size / 100 + 1)), false);
        error = zero(descriptor, offset, MIN(WIPE_STEP, size - offset));
    }
    manager_unlock();
    close(descriptor);
    manager_lock();
    return error ? call_refuse(call, NULL, "%s cannot be wiped: %s", path, strerror(-error)) : may_wipe(call);
}

static bool has_left(const struct call *call)
{
    manager_unlock();

    bool left = found_disk_has_left(call_text(call, "disk"), strtoull(call_text(call, "id"), NULL, 16));

    manager_lock();
    return left;
}

/* The next drain fills it, which a rebalance would only get in the way of. */
static bool add_again(struct call *call)
{
    const char *path = call_text(call, "disk");

    if (!unlocked_has(path) && !encrypted_disks_format(call, path, json_object_get(call->arguments, "keys")))
        return false;

    json_t *request =
        json_pack("{s:s, s:s, s:s}", "do", "disk-add", "path", path, "domain", call_text(call, "domain"));
    const json_t *answer = encrypted_disks_add(call, config_keep(call->config, request));

    if (answer && row_flag(call->arguments, "more"))
        disks_ask_volume(call, "name",
                         json_pack("{s:s, s:O?}", "do", "job-cancel", "id", json_object_get(answer, "id")));
    return answer;
}

static bool bring_back(struct call *call)
{
    const char *path = call_text(call, "disk");

    if (has_left(call))
        return may_wipe(call) && wipe(call) && has_left(call) && encrypted_disks_claim(call, add_again);
    if (!unlocker_await(path, true))
        return call_refuse(
            call, NULL, "%s is not the disk that was taken out; stop, add a disk, and encrypt again", path);
    return encrypted_disks_claim(call, add_again);
}

/* ---- The next step ---- */

static bool forget(struct call *call)
{
    return call_run(call, "DELETE FROM conversions WHERE filesystem = :id");
}

static bool finish(struct call *call)
{
    call->unrecorded = false;
    if (!call_change(call, forget))
        return false;
    logs_announce_event(call_text(call, "name"), "good", "volume %s is encrypted", call_text(call, "name"));
    return true;
}

static bool drain(struct call *call, const json_t *disk)
{
    tell(call, json_sprintf("moving the data off %s", row_text(disk, "path")), false);
    return row_is(disk, "state", "draining") ||
           disks_ask_volume(
               call, "name",
               json_pack("{s:s, s:O}", "do", "disk-remove", "disk", json_object_get(disk, "number")));
}

static bool take_step(struct call *call)
{
    const json_t *disks = disks_all_in_sight(call);
    const json_t *plain = disks_first_plain(disks);
    const json_t *disk = disks_find(disks, call_text(call, "disk"));

    json_object_set_new(call->arguments, "more", json_boolean(plain));
    if (!disks)
        return false;
    if (disk && !row_flag(disk, "encrypted"))
        return drain(call, disk);
    if (!disk && *call_text(call, "disk"))
        return bring_back(call);
    if (!plain)
        return finish(call);
    return row_flag(call->arguments, "stopping") ? call_change(call, forget) : turn_to(call, plain);
}

static void note_trouble(struct call *call)
{
    const char *id = call_text(call, "id");

    if (!json_object_get(trouble_since, id))
        json_object_set_new(trouble_since, id, json_integer((json_int_t)monotonic_now()));

    bool stuck = monotonic_now() > (uint64_t)row_number(trouble_since, id) + WARNING_DELAY;

    tell(call, json_sprintf("waiting: %s", call->refusal.reason), stuck);
    if (stuck && row_flag(call->arguments, "stopping") && call_change(call, forget))
        json_object_del(trouble_since, id);
}

static void advance(json_t *row)
{
    struct call call = call_begin_own(&FINISH);
    const char *id = row_text(row, "filesystem");
    const json_t *filesystem = rows_find(call_table(&call, "filesystems"), "id", id);

    call.unrecorded = true;
    json_object_update(call.arguments, row);
    json_object_update_new(call.arguments,
                           json_pack("{s:s, s:s}", "id", id, "name", row_text(filesystem, "volume")));
    if (take_step(&call))
        json_object_del(trouble_since, id);
    else
        note_trouble(&call);
    call_end(&call);
}

static bool has_work(void *unused)
{
    (void)unused;
    return replica_current() &&
           (rows_find_number(replica_table("conversions"), "head", replica_self().number) ||
            rows_find_number(replica_table("header_claims"), "head", replica_self().number));
}

static void *work(void *unused)
{
    uint64_t look_at = 0;

    manager_lock();
    for (;;) {
        event_loop_await_timer(&look_at, LOOK_PERIOD);
        event_loop_await_until(has_work, NULL);
        encrypted_disks_drop_stale_claims();

        json_t *rows = json_incref(replica_table("conversions"));

        rows_for_each (row, rows)
            if (row_number(row, "head") == replica_self().number)
                advance(row);
        json_decref(rows);
    }
    return unused;
}

bool conversions_init(void)
{
    states = json_object();
    trouble_since = json_object();
    return thread_start(work, NULL);
}
