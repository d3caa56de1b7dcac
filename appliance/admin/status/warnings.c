#include "appliance/admin/status/warnings.h"

#include <string.h>
#include <time.h>

#include "appliance/admin/access/certificates.h"
#include "appliance/admin/audit/bursts.h"
#include "appliance/admin/events/history_store.h"
#include "appliance/admin/events/outlooks.h"
#include "appliance/admin/events/recorder.h"
#include "appliance/admin/sites/replica_status.h"
#include "appliance/admin/users/domain.h"
#include "appliance/admin/volumes/encryption.h"
#include "appliance/config/people.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/config_copies.h"
#include "membership/release.h"

/* Takes over `subject` and `sentence`, which is NULL if all is well. */
static void add(json_t *warnings, json_t *subject, json_t *sentence, const char *mend)
{
    if (sentence)
        json_array_append_new(warnings, json_pack("{s:O, s:s, s:o, s:s}", "subject", subject, "level",
                                                  "warning", "sentence", sentence, "mend", mend));
    json_decref(subject);
}

/* Whether anybody is kept out by a setting that the first release does not know. */
static bool keeps_people_out(void)
{
    rows_for_each (share, replica_table("shares"))
        if (share_has_gate(share))
            return true;
    rows_for_each (user, replica_table("users"))
        if (row_flag(user, "disabled"))
            return true;
    return json_array_size(replica_table("export_rules")) ||
           json_array_size(replica_table("blocked_clients"));
}

static json_t *history_warning(void)
{
    char latest[TIME_TEXT_MAX];

    if (*recorder_problem())
        return json_sprintf("%s cannot keep the history: %s", row_text(replica_head(replica_self()), "name"),
                            recorder_problem());
    if (history_store_latest() <= time(NULL) + HOUR_SECONDS)
        return NULL;
    return json_sprintf(
        "the history reaches to %s, and goes on only from then; correct the heads' clocks, or use "
        "\"lernas history clear\"",
        time_format(history_store_latest(), latest));
}

static json_t *standby_warning(const json_t *head)
{
    const char *older = row_text(reports_of(head_of(head)), "smb_standby");

    return *older ? json_sprintf("%s serves no clients while %s has an older Samba; update that head too",
                                 row_text(head, "name"), older)
                  : NULL;
}

/* Both ends see a broken link, and the first of the two tells of it. */
static void add_link_warnings(json_t *warnings, const json_t *head)
{
    const char *name = row_text(head, "name");

    rows_for_each (broken, json_object_get(reports_of(head_of(head)), "broken_links")) {
        const char *link = row_text(broken, "link");
        const char *peer = row_text(broken, "head");

        if (strcmp(name, peer) < 0)
            add(warnings, json_sprintf("the %s link between %s and %s", link, name, peer),
                json_sprintf("the %s link between %s and %s is broken, so they depend on the other; check "
                             "its cables and switch",
                             link, name, peer),
                "head list");
    }
}

static json_t *second_link_warning(void)
{
    const json_t *lacking = rows_find(replica_table("heads"), "second_address", "");

    rows_for_each (head, lacking ? replica_table("heads") : NULL)
        if (*row_text(head, "second_address"))
            return json_sprintf(
                "%s has no second address, so the second link is not complete; set one on that head",
                row_text(lacking, "name"));
    return NULL;
}

static void add_replica_warnings(json_t *warnings)
{
    json_t *replicas = replica_status_list();

    rows_for_each (replica, replicas)
        add(warnings, json_sprintf("replica %s", row_text(replica, "share")), replica_status_warning(replica),
            "replica list");
    json_decref(replicas);
}

static void add_burst_warnings(json_t *warnings)
{
    rows_for_each (burst, replica_table("bursts")) {
        json_t *sentence = bursts_warning(burst);

        if (sentence)
            json_array_append_new(warnings,
                                  json_pack("{s:o, s:s, s:o, s:s}", "subject",
                                            json_sprintf("burst %ld", row_number(burst, "id")), "level",
                                            "bad", "sentence", sentence, "mend", "burst list"));
    }
}

json_t *warnings_of_cluster(void)
{
    json_t *warnings = json_array();

    rows_for_each (head, replica_table("heads")) {
        const char *name = row_text(head, "name");
        const json_t *peer_cache = json_object_get(reports_of(head_of(head)), "peer_cache");

        if (row_flag(reports_of(head_of(head)), "boot_disk_filling"))
            add(warnings, json_sprintf("the boot disk of %s", name),
                json_sprintf("the boot disk of %s is nearly full; make room there", name), "head list");
        if (*row_text(peer_cache, "problem"))
            add(warnings, json_sprintf("the peer cache of %s", name),
                json_sprintf("other heads cannot read the cache of %s: %s", name,
                             row_text(peer_cache, "problem")),
                "cluster set");
        add(warnings, json_sprintf("the Samba of %s", name), standby_warning(head), "update list");
        add_link_warnings(warnings, head);
        if (reports_lack_level(head_of(head), LEVEL_GATES) && keeps_people_out())
            add(warnings, json_sprintf("the release of %s", name),
                json_sprintf(
                    "%s runs an earlier release, and lets in people whom the others keep out; update it",
                    name),
                "head list");
    }
    rows_for_each (filesystem, replica_table("filesystems"))
        add(warnings, json_sprintf("the growth of %s", row_text(filesystem, "name")),
            outlooks_warning(filesystem), "history forecast");
    rows_for_each (filesystem, replica_table("filesystems"))
        add(warnings, json_sprintf("the encryption of volume %s", row_text(filesystem, "volume")),
            encryption_warning(filesystem), "volume list");
    add_burst_warnings(warnings);
    add_replica_warnings(warnings);
    add(warnings, json_string("the second link"), second_link_warning(), "head list");
    add(warnings, json_string("the history"), history_warning(), "history show");
    add(warnings, json_string("the copy of the configuration"), config_copies_warning(), "volume list");
    add(warnings, json_string("the certificate"), certificates_warning(), "certificate import");
    add(warnings, json_string("the computer's password"), domain_password_warning(), "domain list");
    add(warnings, json_string("trusted domains"), domain_trusts_warning(), "domain trusts");
    return warnings;
}
