#include "constraints.h"

#include <string.h>

#include "appliance/config/checks.h"
#include "appliance/config/rows.h"
#include "appliance/config/rules.h"
#include "base/macros.h"
#include "naming.h"
#include "units.h"

#define SCHEDULES "schedule create,schedule set"
#define CLUSTER "cluster create,cluster set"
#define SHARES "share create,share set"

#define SHARE_NAME "At most 80 characters, and none of / \\ \" [ ] % ; : , = + * ? < > |"
#define UP_TO_64 "At most 64, separated by commas"
#define COMMENT "One line of at most 256 characters"

static const struct constraint {
    const char *operations;
    const char *parameters;
    const char *words;
    int64_t lowest; /* of a number, if it has a `highest` */
    int64_t highest;
    int plain_name_max; /* for a name that check_plain_name() judges */
} constraints[] = {
    /* clang-format off */
    {"user create,account create,token create,alert create,schedule create,volume create", "name",
     .plain_name_max = PLAIN_NAME_MAX},
    {"volume create", "filesystem", .plain_name_max = PLAIN_NAME_MAX},
    {"cluster create,cluster join,cluster recover", "head", .plain_name_max = PLAIN_NAME_MAX},
    {"cluster create", "name", .plain_name_max = NETBIOS_NAME_MAX},
    {"share create", "name", .words = SHARE_NAME},
    {"share rename,snapshot clone", "new-name,new-share", .words = SHARE_NAME},
    {"group create", "name",
     .words = "Starts with a letter or a digit; at most 64 characters, and none of / \\ \" [ ] % ; : , = + * ? < > | @"},
    {"snapshot create,snapshot create-all", "name", .words = "At most 255 bytes, without a slash"},
    {SHARES, "readers,writers", .words = UP_TO_64},
    {CLUSTER, "administrators,backup-operators", .words = UP_TO_64},
    {SHARES, "networks", .words = UP_TO_64},
    {SHARES ",client block", "comment", .words = COMMENT},
    {"alert create", "mail", .words = "At most 8, separated by commas"},
    {"domain join", "dns", .words = "At most 3, separated by commas"},
    {"user create,group create", "uid,gid", .lowest = ID_LOWEST, .highest = ID_HIGHEST},
    {SCHEDULES, "keep", .lowest = 1, .highest = 1000},
    {SCHEDULES, "hourly,daily,weekly,monthly,yearly", .highest = 1000},
    {SCHEDULES ",policy set", "every", .words = "From a second to a year"},
    {"policy set", "above", .highest = 99},
    {CLUSTER, "min-password-length", .highest = PASSWORD_MAX},
    {CLUSTER, "lockout-attempts", .highest = 999},
    {CLUSTER, "lockout-time", .words = "At most a year"},
    {CLUSTER, "patience", .words = "At most 10 seconds"},
    {CLUSTER, "disk-timeout", .words = "From 10 seconds to a year"},
    {CLUSTER, "peer-cache-network", .words = "An IPv4 network with a prefix from 8 to 31, or empty"},
    {CLUSTER, "cache-size", .words = "0, or at least 64 MiB"},
    {CLUSTER, "share-mode", .words = "Three or four digits from 0 to 7"},
    {"domain set", "password-every", .words = "0, or from a day to a year"},
    /* clang-format on */
};

static struct constraint constraint_of(const struct operation *operation, const struct parameter *parameter)
{
    for (size_t i = 0; i < COUNT_OF(constraints); i++)
        if (naming_is_one_of(parameter->name, constraints[i].parameters) &&
            naming_is_one_of(operation->name, constraints[i].operations))
            return constraints[i];
    return (struct constraint){0};
}

static json_t *rule_of(const struct parameter *parameter, const struct constraint *constraint)
{
    const char *unit = units_hint(parameter);

    if (constraint->plain_name_max)
        return json_sprintf(
            "Starts with a letter; at most %d of A to Z, digits, dots, hyphens and underscores",
            constraint->plain_name_max);
    if (constraint->highest)
        return json_sprintf("A whole number from %ld to %ld", constraint->lowest, constraint->highest);
    if (constraint->words)
        return json_sprintf("%s%s%s", unit, *unit ? ". " : "", constraint->words);
    if (parameter->type == PARAMETER_NUMBER || parameter->type == PARAMETER_COUNT)
        return json_string("A whole number");
    return json_string(parameter->type == PARAMETER_LIST ? "Separate several by commas" : unit);
}

json_t *constraints_model(const struct operation *operation, const struct parameter *parameter)
{
    json_t *model = json_pack("{s:s, s:n, s:s}", "rule", "", "range", "pattern", "");

    if (!parameter)
        return model;

    struct constraint constraint = constraint_of(operation, parameter);

    json_object_set_new(model, "rule", rule_of(parameter, &constraint));
    if (constraint.highest)
        json_object_set_new(model, "range",
                            json_pack("{s:I, s:I}", "lowest", (json_int_t)constraint.lowest, "highest",
                                      (json_int_t)constraint.highest));
    /* Blanks around a name are dropped before it is judged. */
    if (constraint.plain_name_max)
        json_object_set_new(
            model, "pattern",
            json_sprintf("\\s*[A-Za-z][A-Za-z0-9._\\-]{0,%d}\\s*", constraint.plain_name_max - 1));
    return model;
}
