/* The configuration as text, for people to keep, compare and edit:
 *
 *   [share hr]
 *   filesystem = main
 *   networks = 192.0.2.0/24, 198.51.100.7   # quotes and remarks are as syntax.h says
 *
 * The text describes what the cluster serves. Its heads and administrators are not in it, so an import can
 * neither break up the cluster nor lock anybody out.
 */
#pragma once

#include "appliance/config/config.h"

/* Free the result. */
char *export_write(struct config *config);

/* Makes the addresses, shares, groups and users those of `text`; a key that a section leaves out gets its
 * default, which for a share's networks and root_squash is the cluster's. Filesystems are added but never
 * removed. A refusal names the line, and leaves `config` half changed: throw it away. */
bool export_read(struct config *config, const char *text, struct refusal *refusal);

/* The same for the history, which every release reads: a value is the rest of its line, whatever it holds. */
char *export_write_verbatim(const json_t *settings);
bool export_read_verbatim(struct config *config, const char *text, struct refusal *refusal);
