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

/* A line that begins so tells what an export lacks. */
#define EXPORT_WARNING "# Warning: "

/* Free the result. The second adds a set of tree_settings.h. */
char *export_write(struct config *config);
char *export_write_whole(struct config *config, json_t *tree_settings);

/* Makes the addresses, shares, groups and users those of `text`; a key that a section leaves out gets its
 * default, which for a share's networks and root_squash is the cluster's. Filesystems are added but never
 * removed. An export of the first release leaves alone what that release did not know. A refusal names the
 * line, and leaves `config` half changed: throw it away. */
bool export_read(struct config *config, const char *text, struct refusal *refusal);

/* The same, and returns the text's checked set of tree_settings.h, which lasts as long as `config`; or
 * NULL. */
json_t *export_read_whole(struct config *config, const char *text, struct refusal *refusal);

/* The same for the history, which every release reads: a value is the rest of its line, whatever it holds. */
char *export_write_verbatim(const json_t *settings);
bool export_read_verbatim(struct config *config, const char *text, struct refusal *refusal);
