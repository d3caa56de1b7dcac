#include "health.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"
#include "appliance/config/volume_problems.h"
#include "base/macros.h"
#include "base/text.h"

enum { NEARLY_FULL_PERCENT = 90 };

/* Each check is given the status, and answers with its sentence or NULL. One that passes on
 * another's report answers with {sentence, mend}. */

static json_t *no_quorum(const json_t *status)
{
    if (row_flag(status, "quorate"))
        return NULL;
    return json_sprintf("This head serves nothing: %s.", row_text(status, "problem"));
}

static json_t *filesystem_fails(const json_t *status)
{
    rows_for_each (filesystem, json_object_get(status, "filesystems")) {
        if (row_flag(filesystem, "waiting_for_disks"))
            return json_sprintf("The disks of filesystem %s do not answer; its clients are waiting.",
                                row_text(filesystem, "name"));
        if (*row_text(filesystem, "problem"))
            return json_sprintf("Filesystem %s has a problem: %s.", row_text(filesystem, "name"),
                                row_text(filesystem, "problem"));
        if (!row_flag(filesystem, "serving"))
            return json_sprintf("Filesystem %s is recovering; its clients are waiting.",
                                row_text(filesystem, "name"));
    }
    return NULL;
}

/* NULL if the check's own place will do. */
static const char *mend_of(const json_t *problem)
{
    static const char *const by_subject[][2] = {
        {"the data of volume", "damage list"},
        {"the archive of", "tier list"},
        {"the redundancy of", "job list"},
        {"the certificate", "certificate import"},
        {"the computer's password", "domain list"},
        {"trusted domains", "domain trusts"},
        {"the copy of the configuration", "disk list"},
    };

    if (*row_text(problem, "mend"))
        return row_text(problem, "mend");
    for (size_t i = 0; i < COUNT_OF(by_subject); i++)
        if (begins(row_text(problem, "subject"), by_subject[i][0]))
            return by_subject[i][1];
    return NULL;
}

static json_t *first_of_level(const json_t *problems, const char *level)
{
    const json_t *problem = rows_find(problems, "level", level);
    const char *text = row_text(problem, "sentence");

    if (!*text)
        return NULL;
    return json_pack("{s:o, s:s*}", "sentence", json_sprintf("%c%s.", toupper(*text), text + 1), "mend",
                     mend_of(problem));
}

static json_t *cluster_fault(const json_t *status)
{
    return first_of_level(json_object_get(status, "warnings"), "bad");
}

static json_t *cluster_warning(const json_t *status)
{
    return first_of_level(json_object_get(status, "warnings"), "warning");
}

static json_t *volume_problem(const json_t *status, const char *level)
{
    json_t *sentence = NULL;

    rows_for_each (filesystem, json_object_get(status, "filesystems")) {
        json_t *problems = volume_problems_of(filesystem);

        if (!sentence)
            sentence = first_of_level(problems, level);
        json_decref(problems);
    }
    return sentence;
}

static json_t *volume_fault(const json_t *status)
{
    return volume_problem(status, "bad");
}

static json_t *volume_warning(const json_t *status)
{
    return volume_problem(status, "warning");
}

static json_t *no_volume(const json_t *status)
{
    if (json_array_size(json_object_get(status, "filesystems")))
        return NULL;
    return json_string("There is no volume yet, so nothing is served.");
}

static json_t *address_unserved(const json_t *status)
{
    const json_t *addresses = json_object_get(status, "addresses");

    rows_for_each (address, addresses)
        if (!*row_text(address, "head"))
            return json_sprintf("No head serves %s just now; its clients are waiting.",
                                row_text(address, "address"));
    return json_array_size(addresses)
               ? NULL
               : json_string("There is no service address yet, so nobody can connect.");
}

static bool is_down(const json_t *head)
{
    return row_is(head, "state", "dead") || strncmp(row_text(head, "state"), "shut", 4) == 0;
}

static bool is_joining(const json_t *head)
{
    return !row_is(head, "state", "stable");
}

static bool lacks_smb(const json_t *head)
{
    return !row_flag(head, "smb");
}

static bool is_drained(const json_t *head)
{
    return row_flag(head, "drained");
}

static json_t *heads_that(const json_t *status, bool (*test)(const json_t *head), const char *predicate)
{
    json_t *names = json_array();

    rows_for_each (head, json_object_get(status, "heads"))
        if (test(head))
            json_array_append(names, json_object_get(head, "name"));

    char *text = value_text(names);
    size_t count = json_array_size(names);
    json_t *sentence = count ? json_sprintf("%s %s %s.", text, count == 1 ? "is" : "are", predicate) : NULL;

    free(text);
    json_decref(names);
    return sentence;
}

static json_t *head_down(const json_t *status)
{
    return heads_that(status, is_down, "down; the other heads serve every address");
}

static json_t *nearly_full(const json_t *status)
{
    rows_for_each (filesystem, json_object_get(status, "filesystems")) {
        int64_t percent = row_number(filesystem, "bytes_total") / 100;
        int64_t used = percent ? 100 - row_number(filesystem, "bytes_free") / percent : 0;

        if (used >= NEARLY_FULL_PERCENT)
            return json_sprintf("Filesystem %s is %ld%% full.", row_text(filesystem, "name"), used);
    }
    return NULL;
}

static json_t *head_joining(const json_t *status)
{
    return heads_that(status, is_joining, "getting ready to serve");
}

static json_t *head_without_smb(const json_t *status)
{
    return heads_that(status, lacks_smb, "not serving SMB just now");
}

static bool is_slow(const json_t *head)
{
    return row_flag(head, "slow");
}

static json_t *head_slow(const json_t *status)
{
    return heads_that(status, is_slow, "answering slowly");
}

static json_t *head_drained(const json_t *status)
{
    return heads_that(status, is_drained, "drained; the other heads serve every address");
}

json_t *health_of(const json_t *status)
{
    static const struct {
        json_t *(*check)(const json_t *status);
        const char *tone;
        const char *mend;
    } checks[] = {
        {cluster_fault, "bad", "volume list"},     {no_quorum, "bad", "head list"},
        {filesystem_fails, "bad", "fs list"},      {no_volume, "warning", "volume create"},
        {address_unserved, "bad", "address list"}, {volume_fault, "bad", "disk list"},
        {head_down, "warning", "head list"},       {volume_warning, "warning", "disk list"},
        {nearly_full, "warning", "share usage"},   {cluster_warning, "warning", "head list"},
        {head_joining, "warning", "head list"},    {head_without_smb, "warning", "head list"},
        {head_slow, "warning", "head list"},       {head_drained, "warning", "head list"},
    };

    for (size_t i = 0; i < COUNT_OF(checks); i++) {
        json_t *found = checks[i].check(status);

        if (!found)
            continue;

        json_t *health = json_pack("{s:s, s:s}", "tone", checks[i].tone, "mend", checks[i].mend);

        json_object_update_new(health, json_is_string(found) ? json_pack("{s:o}", "sentence", found) : found);
        return health;
    }
    return json_pack("{s:s, s:s}", "tone", "good", "sentence",
                     "All is well: every head is up, and every address is served.");
}
