#include "daemon/admissions.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"

static int refuse(char reason[REASON_MAX], const char *where, const char *what)
{
    snprintf(reason, REASON_MAX, "%s: %s", where, what);
    return -EINVAL;
}

static int add_people(struct head_config *config, const json_t *owner, const char *field,
                      struct admission admission, char reason[REASON_MAX])
{
    const json_t *people = json_object_get(owner, field);

    if (people && !json_is_array(people))
        return refuse(reason, field, "it is a list");
    for (size_t i = 0; i < json_array_size(people); i++) {
        const json_t *gid = json_object_get(json_array_get(people, i), "gid");
        const json_t *id = gid ? gid : json_object_get(json_array_get(people, i), "uid");

        if (!json_is_integer(id) || json_integer_value(id) < 0 || json_integer_value(id) > UINT32_MAX)
            return refuse(reason, field, "each has a uid or a gid");
        admission.id = (uint32_t)json_integer_value(id);
        admission.is_group = gid != NULL;
        APPEND(config->admissions, config->admission_count) = admission;
    }
    return 0;
}

static struct admission of_kind(struct admission share, enum admission_kind kind)
{
    share.kind = (uint16_t)kind;
    return share;
}

static int add_gate(struct head_config *config, json_t *gate, char reason[REASON_MAX])
{
    json_error_t error;
    const char *filesystem;
    json_int_t id;
    int restricted = 0;
    int hides = 0;
    const char *audit = "off";
    char *end;

    if (json_unpack_ex(gate, &error, 0, "{s:s, s:I, s?b, s?b, s?s}", "filesystem", &filesystem, "share", &id,
                       "restricted", &restricted, "hide_unreadable", &hides, "audit", &audit))
        return refuse(reason, "gates", error.text);
    struct admission share = {.filesystem = strtoull(filesystem, &end, 16), .share = (uint64_t)id};

    if (*end || !share.filesystem || !share.share || is_snapshot(share.share))
        return refuse(reason, "gates", "each has the ids of a filesystem and of a share");
    if (restricted)
        APPEND(config->admissions, config->admission_count) = of_kind(share, ADMIT_NO_OTHERS);
    if (hides)
        APPEND(config->admissions, config->admission_count) = of_kind(share, ADMIT_HIDING);
    if (strcmp(audit, "changes") == 0 || strcmp(audit, "all") == 0)
        APPEND(config->admissions, config->admission_count) =
            of_kind(share, *audit == 'a' ? ADMIT_AUDITING_ALL : ADMIT_AUDITING_CHANGES);
    else if (strcmp(audit, "off") != 0)
        return refuse(reason, "gates", "audit is off, changes or all");
    int result = add_people(config, gate, "readers", of_kind(share, ADMIT_READER), reason);

    return result ? result : add_people(config, gate, "writers", of_kind(share, ADMIT_WRITER), reason);
}

int admissions_read(const json_t *document, struct head_config *config, char reason[REASON_MAX])
{
    const json_t *gates = json_object_get(document, "gates");
    int error = gates && !json_is_array(gates) ? refuse(reason, "gates", "it is a list") : 0;

    if (!error)
        error = add_people(config, document, "administrators",
                           (struct admission){.kind = ADMIT_ADMINISTRATOR}, reason);
    if (!error)
        error = add_people(config, document, "backup_operators",
                           (struct admission){.kind = ADMIT_BACKUP_OPERATOR}, reason);
    for (size_t i = 0; i < json_array_size(gates) && !error; i++)
        error = add_gate(config, json_array_get(gates, i), reason);
    if (!error && config->admission_count > ADMISSIONS_MAX)
        return refuse(reason, "gates", "they name too many users and groups");
    if (config->admission_count)
        qsort(config->admissions, config->admission_count, sizeof *config->admissions, admission_compare);
    return error;
}
