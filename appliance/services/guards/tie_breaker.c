#include "appliance/services/guards/tie_breaker.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/network/network.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/daemon.h"
#include "appliance/services/supervision/arguments.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "membership/quorum_disk.h"
#include "membership/tie_break.h"

#define STATE_FILE RUN_DIRECTORY "/tie-breaker"

/* How long a disk may be unsuitable before it is given up. It doubles each time: all may be as bad. */
#define FIRST_GRACE (10 * SECOND)

enum { DOUBLINGS_MAX = 8, LABEL_TEXT_MAX = 17 };

static struct {
    struct process voter;
    char voter_label[LABEL_TEXT_MAX];
    uint64_t heard_at; /* when the voter last finished a round */
    bool voting;

    struct process labeller;
    json_t *candidate; /* disk and label, while they are being written and proposed */
    bool labelled;
    size_t next_disk;
    uint64_t right_at; /* when the choice was last seen to be right */
    unsigned doublings;
} tie = {.voter.name = "tie-breaker", .labeller.name = "tie-breaker"};

static const char *label_text(void)
{
    return row_text(replica_guards(), "tie_breaker_label");
}

/* A new list. */
static json_t *disk_patterns(void)
{
    return unlocked_patterns(json_object_get(replica_table("cluster"), "disk_patterns"));
}

/* ---- The ledger's witness ---- */

/* This blocks on the shared disk, but runs only while this head is alone, so no other head is held up. */
static int exchange_marks(struct ledger_witness *witness, const ledger_mark *own, ledger_mark *other)
{
    struct quorum_label label = {strtoull(label_text(), NULL, 16)};
    json_t *list = disk_patterns();
    const char **patterns = arguments_from(list);
    struct quorum_disk *disk = NULL;
    int error = label.value ? quorum_disk_find(patterns, json_array_size(list), label, replica_self(), &disk)
                            : -ENODEV;

    (void)witness;
    if (!error)
        error = quorum_disk_exchange_marks(disk, own, other);
    quorum_disk_close(disk);
    free(patterns);
    json_decref(list);
    return error;
}

/* ---- The voter ---- */

static void start_voter(void)
{
    const char *address = row_text(json_array_get(replica_table("addresses"), 0), "address");
    struct placement clients =
        network_locate(*address ? address : row_text(replica_head(replica_self()), "address"));
    json_t *words = json_pack("[o, s, o, s, s, s, s, s, s, s]", arguments_program("lernas-tie-breaker"),
                              "--head", json_sprintf("%u", replica_self().number), "--label", label_text(),
                              "--interface", clients.interface, "--state", STATE_FILE, "--");

    json_t *patterns = disk_patterns();

    json_array_extend(words, patterns);
    json_decref(patterns);
    (void)snprintf(tie.voter_label, sizeof(tie.voter_label), "%s", label_text());
    arguments_run(process_keep_running, &tie.voter, words);
}

/* The voter writes STATE_FILE after each round. One that hangs on its disk does not. */
static void read_voter_state(void)
{
    char *word = file_read(STATE_FILE, NULL);

    if (word && *word) {
        tie.heard_at = monotonic_now();
        tie.voting = strcmp(word, "voting") == 0;
        unlink(STATE_FILE);
    }
    if (!tie.voter.pid)
        tie.heard_at = 0;
    free(word);
}

/* When one of two heads is removed, the voter runs on until its disk is given up. By then corosync no longer
 * needs its vote. */
static void reconcile_voter(void)
{
    bool wanted = *label_text() && json_array_size(replica_table("heads")) <= 2 && quorum_members();

    if (!wanted || (tie.voter.pid && strcmp(tie.voter_label, label_text()) != 0))
        process_stop(&tie.voter, SECOND);
    else if (!tie.voter.pid && monotonic_now() >= tie.voter.start_at)
        start_voter();
    if (tie.voter.pid || tie.heard_at)
        read_voter_state();
}

/* ---- Choosing the disk ---- */

static void pick_candidate(void)
{
    json_t *disks = daemon_disk_paths(false);
    uint64_t label;

    randombytes_buf(&label, sizeof(label));
    if (json_array_size(disks))
        tie.candidate =
            json_pack("{s:O, s:o}", "disk", json_array_get(disks, tie.next_disk++ % json_array_size(disks)),
                      "label", json_sprintf("%016" PRIx64, label | 1));
    json_decref(disks);
}

static void drop_candidate(void)
{
    process_stop(&tie.labeller, 0);
    value_replace(&tie.candidate, NULL);
    tie.labelled = false;
}

static bool label_candidate(void)
{
    char *device = unlocked_device(row_text(tie.candidate, "disk"));
    json_t *words = json_pack("[o, s, s, s, s, s]", arguments_program("lernas-tie-breaker"), "--write",
                              "--label", row_text(tie.candidate, "label"), "--", device);

    free(device);
    return arguments_run(process_run_once, &tie.labeller, words);
}

static void choose_disk(void)
{
    bool failed = !tie.labelled && !tie.labeller.pid && !tie.labeller.succeeded;

    if (failed) {
        drop_candidate();
        if (monotonic_now() >= tie.labeller.start_at)
            pick_candidate();
    }
    if (tie.candidate && !tie.labelled)
        tie.labelled = label_candidate();
    if (tie.labelled)
        replica_amend("UPDATE guards SET tie_breaker_disk = :disk, tie_breaker_label = :label", tie.candidate,
                      "chose a disk for the tie-breaker");
}

static bool both_are_up(void)
{
    rows_for_each (head, replica_table("heads"))
        if (quorum_state(head_of(head)) != MEMBER_STABLE)
            return false;
    return quorum_expects_tie_breaker();
}

/* Whether the chosen disk has failed or left its volume, and so may be about to be unplugged. */
static bool disk_is_disused(void)
{
    json_t *disks = daemon_disk_paths(false);
    bool disused = json_array_size(disks) && !list_has(disks, row_text(replica_guards(), "tie_breaker_disk"));

    json_decref(disks);
    return disused;
}

static bool choice_is_wrong(void)
{
    if (!quorum_expects_tie_breaker())
        return true;
    if (disk_is_disused())
        return both_are_up();
    rows_for_each (head, replica_table("heads"))
        if (row_is(json_object_get(reports_of(head_of(head)), "guards"), "tie_breaker", "failing"))
            return both_are_up();
    return false;
}

static void review_choice(void)
{
    drop_candidate();
    if (!choice_is_wrong()) {
        tie.right_at = monotonic_now();
        tie.doublings = 0;
    } else if (monotonic_now() - tie.right_at > FIRST_GRACE << tie.doublings &&
               replica_amend("UPDATE guards SET tie_breaker_disk = '', tie_breaker_label = ''", NULL,
                             "gave up the tie-breaker's disk")) {
        tie.doublings = MIN(tie.doublings + 1, DOUBLINGS_MAX);
    }
}

void tie_breaker_reconcile(void)
{
    static struct ledger_witness witness = {exchange_marks};

    replica_set_witness(&witness);
    reconcile_voter();
    if (quorum_leading() && *label_text()) {
        review_choice();
        return;
    }
    tie.right_at = monotonic_now();
    if (quorum_leading() && both_are_up())
        choose_disk();
    else
        drop_candidate();
}

bool tie_breaker_stop(void)
{
    drop_candidate();
    return process_stop(&tie.voter, SECOND);
}

const char *tie_breaker_state(void)
{
    if (!quorum_expects_tie_breaker() || !json_array_size(replica_table("filesystems")))
        return "off";
    if (!tie.heard_at || monotonic_now() - tie.heard_at > TIE_BREAK_LEASE_NS)
        return "failing";
    return tie.voting ? "voting" : "ready";
}
