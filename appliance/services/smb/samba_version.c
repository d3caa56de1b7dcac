#include "appliance/services/smb/samba_version.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"

/* A version is its first number times 100, plus its second. CTDB compares no more. */
enum { FIRST_RELEASES_SAMBA = 417 };

static int64_t own_version;

static void on_output(struct process *process, const char *line)
{
    char *end;
    int64_t major = strtol(line + strcspn(line, "0123456789"), &end, 10);

    (void)process;
    if (*end == '.')
        own_version = major * 100 + strtol(end + 1, NULL, 10);
}

static struct process asker = {.name = "smbd-version", .on_output = on_output};

/* 0 while it is not known. */
static int64_t version_of(struct head_id head)
{
    const json_t *report = reports_of(head);

    if (head_id_equal(head, replica_self()))
        return own_version;
    return !report || json_object_get(report, "samba") ? row_number(report, "samba") : FIRST_RELEASES_SAMBA;
}

bool samba_versions_known(void)
{
    rows_for_each (head, replica_table("heads"))
        if (quorum_has(head_of(head)) && !reports_of(head_of(head)))
            return false;
    return own_version;
}

const json_t *samba_older_head(void)
{
    rows_for_each (head, replica_table("heads"))
        if (quorum_has(head_of(head)) && version_of(head_of(head)) && version_of(head_of(head)) < own_version)
            return head;
    return NULL;
}

bool samba_same_as(struct head_id head)
{
    return version_of(head) == own_version;
}

void samba_version_report(json_t *report)
{
    const json_t *older = samba_older_head();

    if (!own_version)
        process_run_once(&asker, COMMAND("smbd", "--version"));
    json_object_set_new(report, "samba", json_integer(own_version));
    if (older)
        json_object_set_new(report, "smb_standby", json_string(row_text(older, "name")));
}
