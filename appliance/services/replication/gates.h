/* Who gets into each share, and who holds privileges, by id: as lernasd and Samba are told. */
#pragma once

#include "appliance/config/rows.h"

/* Adds "administrators", "backup_operators" and "gates" to lernasd's configuration. */
void gates_describe(const json_t *settings, json_t *config);

/* A new list of the shares, in which each has "valid_users": nothing if it is open to all, and else the SIDs
 * of the uids and gids that have any business there. */
json_t *gates_annotate(const json_t *settings, const json_t *shares);
