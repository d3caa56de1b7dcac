/* The settings that a filesystem keeps with a share's tree of files, as the configuration's text has them:
 *
 *   [undelete hr]                           for how long deleted files are kept
 *   [quota hr]                              the share's own limits; or those of one subject in it:
 *   [quota hr:user 1500]                    user WHO, group WHO, each-user, path DIR, each-subdirectory DIR
 *   [quotas main]                           whether the text has all quotas of that filesystem
 *
 * They are in neither the database's image nor its history. The text's reader puts them in temporary tables.
 * A set of them is an object with a list of rows for each of those tables.
 */
#pragma once

#include "appliance/config/config.h"

#define TREE_QUOTAS "tree_quotas"
#define TREE_QUOTA_SCOPES "tree_quota_scopes"
#define TREE_UNDELETE "tree_undelete"

/* Makes the tables, empty. */
bool tree_settings_begin(struct config *config, struct refusal *refusal);

/* A new set, of what the tables hold. */
json_t *tree_settings_read(struct config *config);

/* Checks a set against the configuration, and gives each quota its "share", its "kind" as in "quota-list",
 * and its "subject": the name, id or path, or else empty. `*culprit` is the row that is refused. */
bool tree_settings_check(const json_t *set, const json_t *settings, const json_t **culprit,
                         struct refusal *refusal);

/* A quota's heading, as a new string. */
json_t *tree_settings_quota_name(const char *share, const char *kind, const char *subject);
