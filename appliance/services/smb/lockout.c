#include "appliance/services/smb/lockout.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/config/names.h"
#include "appliance/config/text.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/timer.h"
#include "base/text.h"

/* A count is forgotten this long after its latest wrong password. */
#define MEMORY_TIME (900 * SECOND)
#define AMEND_PERIOD (200 * MILLISECOND)

static const char AMEND[] =
    "DELETE FROM lockouts WHERE name IN (SELECT value FROM json_each(:served));"
    "INSERT OR IGNORE INTO lockouts SELECT key, unixepoch(), value FROM json_each(:due)";

static struct {
    json_t *counts; /* user -> {wrong, at, client} */
    uint64_t amend_at;
} lockout;

static int64_t setting(const char *name)
{
    return row_number(replica_table("cluster"), name);
}

static bool is_at_limit(const json_t *count)
{
    return setting("lockout_attempts") && row_number(count, "wrong") >= setting("lockout_attempts");
}

/* A login has a "user", and is "right", or "wrong", or only tells the "client" of a wrong one. */
static void count_login(json_t *login)
{
    const char *user = row_text(login, "user");
    json_t *count = json_object_get(lockout.counts, user);

    if (row_flag(login, "right") && !is_at_limit(count))
        json_object_del(lockout.counts, user);
    else if (row_flag(login, "wrong"))
        json_object_set_new(lockout.counts, user,
                            json_pack("{s:I, s:I, s:s}", "wrong", (json_int_t)row_number(count, "wrong") + 1,
                                      "at", (json_int_t)monotonic_now(), "client",
                                      row_text(count, "client")));
    else if (count && *row_text(login, "client"))
        json_object_set(count, "client", json_object_get(login, "client"));
}

void lockout_init(void)
{
    lockout.counts = json_object();
    reports_subscribe(BROADCAST_LOGIN, count_login);
}

/* Takes over `login`. `name` is as the client spelled it. */
static void publish(const char *name, json_t *login)
{
    char *folded = name_fold(name);

    rows_for_each (user, login ? replica_table("users") : NULL) {
        if (strcasecmp(row_text(user, "name"), folded) != 0)
            continue;
        json_object_set(login, "user", json_object_get(user, "name"));
        count_login(login);
        reports_broadcast(BROADCAST_LOGIN, login);
        break;
    }
    json_decref(login);
    free(folded);
}

/* What follows `before`, up to one of `ends`; empty if that is not in the line. Free it. */
static char *text_after(const char *line, const char *before, const char *ends)
{
    const char *start = strstr(line, before) ? strstr(line, before) + strlen(before) : "";
    size_t length = strcspn(start, ends);

    return text_format("%.*s", start[length] ? (int)length : 0, start);
}

/* It is searched and not parsed, since the end of a long line is cut off. No client can forge a key, because
 * the quotes in what it sends are escaped. */
static void read_json_record(const char *line)
{
    bool right = strstr(line, "\"status\": \"NT_STATUS_OK\"");
    char *user = text_after(line, right ? "\"becameAccount\": \"" : "\"clientAccount\": \"", "\"");
    char *domain = text_after(line, "\"becameDomain\": \"", "\"");
    char *client = text_after(line, "\"remoteAddress\": \"ipv4:", ":");

    if (right && strcasecmp(domain, row_text(replica_table("cluster"), "name")) == 0)
        publish(user, json_pack("{s:b}", "right", true));
    else if (strstr(line, "\"status\": \"NT_STATUS_WRONG_PASSWORD\""))
        publish(user, json_pack("{s:s}", "client", client));
    free(client);
    free(domain);
    free(user);
}

/* Samba logs each login twice. A client can push its name out of the JSON record with a long domain, so wrong
 * passwords are counted from the plain one. That is not escaped, so right ones are taken from the JSON. */
void lockout_read_log(const char *line)
{
    if (begins(line, "{\"timestamp\": ")) {
        read_json_record(line);
    } else if (strstr(line, "] FAILED with error NT_STATUS_WRONG_PASSWORD")) {
        char *user = text_after(line, "] -> [", "]");

        publish(user, json_pack("{s:b}", "wrong", true));
        free(user);
    }
}

/* A new object: each user who is to be locked out -> the client. Counts that are of no more use go. */
static json_t *lockouts_due(void)
{
    json_t *locked = rows_index(replica_table("lockouts"), "name");
    json_t *due = json_object();
    const char *user;
    json_t *count;
    void *next;

    json_object_foreach_safe(lockout.counts, next, user, count)
    {
        bool is_old = monotonic_now() > (uint64_t)row_number(count, "at") + MEMORY_TIME;

        if (is_old || !setting("lockout_attempts") || json_object_get(locked, user))
            json_object_del(lockout.counts, user);
        else if (is_at_limit(count) && rows_find(replica_table("users"), "name", user))
            json_object_set(due, user, json_object_get(count, "client"));
    }
    json_decref(locked);
    return due;
}

/* A new list of the users whose lockouts are over. */
static json_t *lockouts_served(void)
{
    int64_t seconds = setting("lockout_time");
    json_t *served = json_array();

    rows_for_each (row, replica_table("lockouts"))
        if (!setting("lockout_attempts") || (seconds && time(NULL) > row_number(row, "since") + seconds))
            json_array_append(served, json_object_get(row, "name"));
    return served;
}

void lockout_reconcile(void)
{
    json_t *due = lockouts_due();
    json_t *served = lockouts_served();
    json_t *values = json_pack("{s:o, s:o}", "due", due, "served", served);

    if ((json_object_size(due) || json_array_size(served)) && timer_due(&lockout.amend_at, AMEND_PERIOD))
        replica_amend(AMEND, values, NULL);
    json_decref(values);
}
