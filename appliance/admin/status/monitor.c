#include "appliance/admin/status/monitor.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/admin/events/logs.h"
#include "appliance/admin/status/quota_events.h"
#include "appliance/admin/status/warnings.h"
#include "appliance/admin/volumes/overview.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/config/volume_problems.h"
#include "appliance/services/addresses/addresses.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/storage/volume_status.h"
#include "appliance/services/supervision/timer.h"

#define LOOK_PERIOD (200 * MILLISECOND)

enum { NEARLY_FULL_PERCENT = 90, ROOMY_PERCENT = 85 };

static struct {
    json_t *facts;    /* subject -> what was last said about it */
    json_t *problems; /* filesystem -> those that it had at the last look */
    time_t started;
    uint64_t look_at;
} monitor;

/* An event is a fact that differs from the last one about its subject. Takes over `fact`. */
static void note(const char *kind, const char *name, const char *level, json_t *fact)
{
    json_t *subject = json_sprintf("%s %s", kind, name);

    if (fact && !json_equal(json_object_get(monitor.facts, json_string_value(subject)), fact)) {
        logs_add_event(json_string_value(subject), level, json_string_value(fact));
        json_object_set(monitor.facts, json_string_value(subject), fact);
    }
    json_decref(subject);
    json_decref(fact);
}

static bool was_noted(const char *kind, const char *name)
{
    json_t *subject = json_sprintf("%s %s", kind, name);
    bool noted = json_object_get(monitor.facts, json_string_value(subject));

    json_decref(subject);
    return noted;
}

/* Each restart of the head that finds a file damaged is a new event. */
static void look_at_repaired_files(const json_t *head, bool is_up)
{
    static const char *const files[] = {STATE_CONFIG, STATE_LEDGER, STATE_DISK_TABLES};
    const char *name = row_text(head, "name");

    for (size_t i = 0; i < COUNT_OF(files); i++) {
        json_t *subject = json_sprintf("%s %s", files[i], name);

        if (!is_up)
            json_object_del(monitor.facts, json_string_value(subject));
        else if (list_has(json_object_get(reports_of(head_of(head)), "mended"), files[i]))
            note(files[i], name, "warning",
                 json_sprintf("%s found its file %s damaged, and has taken a good copy; check its boot disk",
                              name, files[i]));
        json_decref(subject);
    }
}

static void look_at_head(const json_t *head)
{
    const char *name = row_text(head, "name");
    enum member_state state = quorum_state(head_of(head));

    if (state == MEMBER_DEAD && row_flag(head, "joined"))
        note("head", name, "bad", json_sprintf("%s is down", name));
    else if (state == MEMBER_SHUT_DOWN)
        note("head", name, "warning", json_sprintf("%s has shut down", name));
    else if (state == MEMBER_STABLE)
        note("head", name, "good", json_sprintf("%s is in the cluster", name));
    look_at_repaired_files(head, state != MEMBER_DEAD && state != MEMBER_SHUT_DOWN);
}

static void look_at_address(const char *address)
{
    const json_t *server = replica_head(address_server(address));

    if (server)
        note("address", address, "good", json_sprintf("%s serves %s", row_text(server, "name"), address));
}

static void look_at_filesystem(const json_t *filesystem)
{
    const char *name = row_text(filesystem, "name");
    int64_t percent = row_number(filesystem, "bytes_total") / 100;
    int64_t used = row_number(filesystem, "bytes_total") - row_number(filesystem, "bytes_free");

    if (*row_text(filesystem, "problem"))
        note("filesystem", name, "bad",
             json_sprintf("filesystem %s: %s", name, row_text(filesystem, "problem")));
    else if (row_flag(filesystem, "serving") && *row_text(filesystem, "metadata_server"))
        note("filesystem", name, "good",
             json_sprintf("%s is the metadata server of %s", row_text(filesystem, "metadata_server"), name));
    if (percent && used >= NEARLY_FULL_PERCENT * percent)
        note("space", name, "warning",
             json_sprintf("filesystem %s is over %d%% full", name, NEARLY_FULL_PERCENT));
    else if (used < ROOMY_PERCENT * percent && was_noted("space", name))
        note("space", name, "good", json_sprintf("filesystem %s has room again", name));
}

/* A problem is an event when it comes or changes, and when it has gone. Takes over `problems`, which are
 * those of the filesystem `name`, or with "" of the cluster. */
static void look_at_problems(const char *name, json_t *problems)
{
    rows_for_each (problem, problems)
        note("trouble", row_text(problem, "subject"), row_text(problem, "level"),
             json_string(row_text(problem, "sentence")));
    rows_for_each (old, json_object_get(monitor.problems, name))
        if (!rows_find(problems, "subject", row_text(old, "subject")))
            note("trouble", row_text(old, "subject"), "good",
                 json_sprintf("the trouble with %s is over", row_text(old, "subject")));
    json_object_set_new(monitor.problems, name, problems);
}

static const char *level_of_job(const json_t *job)
{
    if (row_is(job, "state", "failed"))
        return "bad";
    return row_number(job, "found") ? "warning" : "good";
}

static void look_at_job(const json_t *job)
{
    const char *note_text = row_text(job, "note");
    char *subject = text_format("%s %s", row_text(job, "filesystem"), row_text(job, "kind"));
    const char *level = level_of_job(job);
    char start[TIME_TEXT_MAX];

    bool is_routine =
        row_is(job, "state", "done") && (row_is(job, "kind", "tier") || row_is(job, "kind", "check"));

    /* Routine jobs that went well are no events, nor are jobs that ended before this manager began. */
    if (job_has_ended(job) && strcmp(row_text(job, "ended"), time_format(monitor.started, start)) >= 0 &&
        !is_routine)
        note("job", subject, level,
             json_sprintf("job %ld (%s) of %s: %s%s%s", row_number(job, "id"), row_text(job, "kind"),
                          row_text(job, "filesystem"), row_text(job, "state"), *note_text ? "; " : "",
                          note_text));
    free(subject);
}

static void look_at_volumes(void)
{
    json_t *filesystems = overview_of_filesystems();

    rows_for_each (filesystem, filesystems) {
        if (!row_is(filesystem, "state", "unknown"))
            look_at_problems(row_text(filesystem, "name"), volume_problems_of(filesystem));
        rows_for_each (job, json_object_get(filesystem, "jobs"))
            look_at_job(job);
    }
    json_decref(filesystems);
}

static void look_at_domain(const json_t *domain)
{
    int64_t changed = row_number(domain, "password_changed");
    char when[TIME_TEXT_MAX];

    if (changed)
        note("domain", "password", "good",
             json_sprintf("the computer's password in domain %s was set at %s", row_text(domain, "name"),
                          time_format(changed, when)));
    rows_for_each (trust, json_object_get(domain, "trusts"))
        note("trust", row_text(trust, "sid"), "good",
             json_sprintf("the users of trusted domain %s can log in, with the ids from %ld",
                          row_text(trust, "name"), row_number(trust, "first_id")));
}

static void look(void)
{
    const char *self = row_text(replica_head(replica_self()), "name");

    if (!quorum_held()) {
        if (json_object_size(monitor.facts) && *self)
            note("head", self, "bad", json_sprintf("%s has lost the quorum, and serves nothing", self));
        return;
    }
    rows_for_each (head, replica_table("heads"))
        look_at_head(head);
    rows_for_each (address, replica_table("addresses"))
        look_at_address(row_text(address, "address"));
    rows_for_each (filesystem, json_object_get(daemon_status(), "filesystems"))
        look_at_filesystem(filesystem);
    rows_for_each (domain, replica_table("domains"))
        look_at_domain(domain);
    look_at_volumes();
    look_at_problems("", warnings_of_cluster());
    quota_events_look();
}

void monitor_poll(void)
{
    if (!monitor.facts) {
        monitor.facts = json_object();
        monitor.problems = json_object();
        monitor.started = time(NULL);
    }
    if (timer_due(&monitor.look_at, LOOK_PERIOD))
        look();
}
