/* "lernas top": the heads' busiest, summed and named. */
#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/activity/handlers.h"
#include "appliance/admin/activity/inquiry.h"
#include "appliance/admin/activity/sampler.h"
#include "appliance/admin/activity/share_names.h"
#include "appliance/admin/call/owners.h"
#include "appliance/services/replication/replica.h"

/* As "lock list" calls the client of a FUSE mount. */
#define LOCAL_CLIENT "local"

/* As many as "inode-paths" takes. */
enum { ROWS_MAX = 100 };

static const char *const subjects[] = {
    [TALLY_CLIENT] = "client", [TALLY_USER] = "user", [TALLY_SHARE] = "share", [TALLY_FILE] = "file"};

/* ---- The question ---- */

static enum tally_subject subject_of(const struct call *call)
{
    for (unsigned subject = 0; subject < COUNT_OF(subjects); subject++)
        if (strcmp(call_text(call, "by"), subjects[subject]) == 0)
            return subject;
    return TALLY_CLIENT;
}

static bool pass_client(struct call *call, json_t *question)
{
    const char *given = call_text(call, "client");
    struct in6_addr parsed;

    if (!call_has(call, "client"))
        return true;
    if (strcmp(given, LOCAL_CLIENT) == 0)
        json_object_set_new(question, "client", json_string("::"));
    else
        json_object_set_new(question, "client",
                            json_sprintf("%s%s", strchr(given, ':') ? "" : "::ffff:", given));
    return inet_pton(AF_INET6, row_text(question, "client"), &parsed) == 1 ||
           call_refuse_as(call, REFUSAL_INVALID, "client",
                          "\"%.80s\" is not a client's address; give one that \"lernas top\" lists", given);
}

static bool pass_share(struct call *call, json_t *question)
{
    if (!call_has(call, "share"))
        return true;

    const json_t *share = call_find(call, "shares", "share", "share");
    const json_t *known = share_names_named(row_text(share, "name"));

    if (!share)
        return false;
    if (known)
        return json_object_update_new(question, json_pack("{s:I, s:I}", "filesystem",
                                                          row_number(known, "filesystem_id"), "share",
                                                          row_number(known, "id"))) == 0;
    return call_refuse_as(call, REFUSAL_UNAVAILABLE, "share",
                          "share \"%s\" is not served now; \"lernas status\" tells why",
                          row_text(share, "name"));
}

/* ---- The rows ---- */

static json_t *client_name(const struct activity_origin *origin)
{
    char text[INET6_ADDRSTRLEN];

    if (IN6_IS_ADDR_UNSPECIFIED(&origin->client))
        return json_string(LOCAL_CLIENT);
    if (IN6_IS_ADDR_V4MAPPED(&origin->client))
        return json_string(inet_ntop(AF_INET, &origin->client.s6_addr32[3], text, sizeof text));
    return json_string(inet_ntop(AF_INET6, &origin->client, text, sizeof text));
}

/* Who or where, from the heaviest part of the row. What was evicted from a head's sketch is nobody's. */
static void describe_origin(json_t *row, const struct tally_row *sum, json_t *user_names)
{
    const struct activity_origin *origin = &sum->key.origin;

    if (origin->protocol >= ACTIVITY_PROTOCOLS ||
        (origin->protocol != ACTIVITY_FUSE && IN6_IS_ADDR_UNSPECIFIED(&origin->client)))
        return;
    json_object_update_new(row, json_pack("{s:o, s:O, s:s}", "client", client_name(origin), "user",
                                          owner_name_remembered(user_names, false, origin->uid), "protocol",
                                          sampler_protocols[origin->protocol]));
    json_object_set(row, "head", json_object_get(replica_head((struct head_id){sum->head}), "name"));
}

static json_t *new_row(const struct tally_row *sum, json_t *user_names)
{
    const struct activity_counts *counts = &sum->counts;
    json_t *row =
        json_pack("{s:n, s:I, s:I, s:I, s:I, s:n, s:n, s:n, s:n, s:O?}", "name", "operations",
                  divide_up(counts->operations, SAMPLER_WINDOW_SECONDS), "bytes_read",
                  divide_up(counts->bytes_read, SAMPLER_WINDOW_SECONDS), "bytes_written",
                  divide_up(counts->bytes_written, SAMPLER_WINDOW_SECONDS), "microseconds_latency",
                  counts->nanoseconds / MAX(counts->operations, 1) / MICROSECOND, "client", "user",
                  "protocol", "head", "share", json_object_get(share_names_find(&sum->key), "name"));

    describe_origin(row, sum, user_names);
    return row;
}

/* Sets each row's "path", in one filesystem. A metadata server of an earlier release cannot tell any. */
static void find_paths(struct call *call, const char *filesystem, const struct tally_row *sums, json_t *rows)
{
    json_t *asked = config_keep(call->config, json_array());
    json_t *files = config_keep(call->config, json_array());

    rows_for_each (row, rows) {
        const struct activity_key *key = &sums[row_index].key;

        if (row_is(share_names_find(key), "filesystem", filesystem)) {
            json_array_append(asked, row);
            json_array_append_new(files, json_pack("[I, I]", key->share, key->inode));
        }
    }
    if (!json_array_size(files) || !share_names_reachable(filesystem))
        return;

    const json_t *answer = call_request_regardless(
        call, filesystem, json_pack("{s:s, s:O}", "do", "inode-paths", "files", files));

    rows_for_each (path, json_object_get(answer, "paths"))
        json_object_set(json_array_get(asked, path_index), "path", path);
}

/* One that was deleted a moment ago has no name any more. */
static const char *share_of(const json_t *row)
{
    return *row_text(row, "share") ? row_text(row, "share") : "(unknown share)";
}

static json_t *name_of(enum tally_subject subject, const json_t *row, const struct activity_key *key)
{
    const char *share = share_of(row);

    if (subject == TALLY_SHARE)
        return json_string(share);
    if (subject != TALLY_FILE)
        return json_string(row_text(row, subjects[subject]));
    if (json_is_string(json_object_get(row, "path")))
        return json_sprintf("%s/%s", share, row_text(row, "path"));
    return json_sprintf("%s/(inode %lu)", share, key->inode);
}

/* For the table: what the name does not tell. */
static json_t *mostly(enum tally_subject subject, const json_t *row)
{
    const char *user = row_text(row, "user");
    const char *client = row_text(row, "client");
    const char *share = share_of(row);
    const char *protocol = row_text(row, "protocol");

    if (!*client)
        return json_string("");
    if (subject == TALLY_CLIENT)
        return json_sprintf("%s in %s over %s", user, share, protocol);
    if (subject == TALLY_USER)
        return json_sprintf("from %s in %s over %s", client, share, protocol);
    return json_sprintf("%s from %s over %s", user, client, protocol);
}

static json_t *describe(struct call *call, enum tally_subject subject, const struct tally_row *sums,
                        size_t count)
{
    json_t *user_names = config_keep(call->config, json_object());
    json_t *rows = json_array();
    uint64_t load = 0;

    for (size_t i = 0; i < count; i++) {
        json_array_append_new(rows, new_row(&sums[i], user_names));
        load += activity_weight(&sums[i].counts);
    }
    if (subject == TALLY_FILE) {
        rows_for_each (row, rows)
            json_object_set_new(row, "path", json_null());
        rows_for_each (filesystem, call_table(call, "filesystems"))
            find_paths(call, row_text(filesystem, "name"), sums, rows);
    }
    rows_for_each (row, rows) {
        json_object_set_new(row, "name", name_of(subject, row, &sums[row_index].key));
        json_object_set_new(
            row, "percent",
            json_integer(
                (json_int_t)((activity_weight(&sums[row_index].counts) * 100 + load / 2) / MAX(load, 1))));
        json_object_set_new(row, "mostly", mostly(subject, row));
    }
    return rows;
}

bool handle_top(struct call *call)
{
    struct tally tally = {.subject = subject_of(call)};
    json_t *question = config_keep(call->config, json_pack("{s:i}", "by", tally.subject));
    struct activity_entry entry;
    size_t count;

    if (!call_need_quorum(call) || !call_connect(call))
        return false;
    share_names_learn(call->session);
    if (!pass_client(call, question) || !owner_pass(call, question, "user") || !pass_share(call, question))
        return false;

    json_t *answers = inquiry_ask(json_incref(question));

    rows_for_each (answer, answers)
        rows_for_each (encoded, json_object_get(answer, "answer"))
            if (tally_decode(encoded, &entry))
                tally_add(&tally, &entry, (uint32_t)row_number(answer, "head"));
    json_decref(answers);

    struct tally_row *sums = tally_finish(&tally, ROWS_MAX, &count);
    json_t *rows = describe(call, tally.subject, sums, count);

    free(sums);
    return call_answer(call, rows);
}
