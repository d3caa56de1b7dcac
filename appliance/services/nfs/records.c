#include "appliance/services/nfs/records.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/process.h"
#include "lernas.h"

static const char MOUNT_POINT[] = RECORDS_DIRECTORY;

static struct {
    struct process fuse;
    char *program;
    bool mounted;
} records = {.fuse = {.name = "lernas-fuse", .urgent = true}};

/* Asking the mount itself would block the event loop whenever the filesystem pauses. */
static bool is_listed(void)
{
    char *mounts = file_read("/proc/self/mounts", NULL);
    bool listed = mounts && strstr(mounts, " " RECORDS_DIRECTORY " ");

    free(mounts);
    return listed;
}

static void unmount(void)
{
    umount2(MOUNT_POINT, MNT_DETACH | UMOUNT_NOFOLLOW);
    records.mounted = false;
}

void records_reconcile(bool wanted)
{
    const char *filesystem = row_text(json_array_get(replica_table("filesystems"), 0), "name");

    if (!wanted)
        process_stop(&records.fuse, 0);
    if (records.mounted && (!records.fuse.pid || records.fuse.stopping)) {
        unmount();
        event_loop_run_within(0);
        return;
    }
    if (!wanted || records.mounted || (records.fuse.pid && records.fuse.stopping))
        return;
    if (!records.program)
        records.program = installed_path("bin/lernas-fuse");
    if (!records.fuse.pid) {
        unmount();
        directory_make(MOUNT_POINT, 0700);
    }
    process_keep_running(&records.fuse, COMMAND(records.program, "--socket", LERNAS_SOCKET, "--filesystem",
                                                filesystem, "--share", RECORDS_SHARE, MOUNT_POINT));
    records.mounted = records.fuse.pid && is_listed();
    if (records.fuse.pid)
        event_loop_run_within(10 * MILLISECOND);
}

bool records_mounted(void)
{
    return records.mounted;
}

bool records_stopped(void)
{
    return !records.fuse.pid;
}

void records_report(json_t *report)
{
    reports_add_service(report, &records.fuse);
}
