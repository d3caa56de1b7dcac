/* The table of operations, put together from each subject's rows in the order in which the help lists them.
 * call/call.h tells how a handler is written, and call/preview.h a preview.
 *
 * Compiled twice: with the handlers for lernas-manager, and without them for the programs that only ask. */
#include "appliance/protocol/operations.h"

#ifdef ADMIN_CLIENT
#define HANDLER(function) .handler = NULL
#define PREVIEW(function) .preview = NULL
#else
#include "appliance/admin/access/handlers.h"
#include "appliance/admin/activity/handlers.h"
#include "appliance/admin/addresses/handlers.h"
#include "appliance/admin/audit/handlers.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/handlers.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/configuration/handlers.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/admin/events/handlers.h"
#include "appliance/admin/files/handlers.h"
#include "appliance/admin/machine/handlers.h"
#include "appliance/admin/shares/exports.h"
#include "appliance/admin/shares/handlers.h"
#include "appliance/admin/sites/handlers.h"
#include "appliance/admin/status/handlers.h"
#include "appliance/admin/users/domain.h"
#include "appliance/admin/users/handlers.h"
#include "appliance/admin/volumes/handlers.h"
#define HANDLER(function) .handler = (function)
#define PREVIEW(function) .preview = (function)
#endif

/* clang-format off */
#define WORD(word, text) {word, PARAMETER_TEXT, text, .required = true, .positional = true}
#define OPTION(word, kind, text) {word, PARAMETER_##kind, .help = (text)}
#define NEEDED(word, kind, text) {word, PARAMETER_##kind, text, .required = true}
#define CONSENT OPTION("yes", FLAG, "Do it, and lose the data")

#define WAIT OPTION("wait", FLAG, "Return when the job has ended, and fail if it failed")
#define ANY_SHARE {"share", PARAMETER_TEXT, "The share; every one if not given", .positional = true}

const struct operation operations[] = {
#include "appliance/admin/status/status.def"
#include "appliance/admin/cluster/cluster.def"
#include "appliance/admin/addresses/addresses.def"
#include "appliance/admin/volumes/volumes.def"
#include "appliance/admin/shares/shares.def"
#include "appliance/admin/shares/exports.def"
#include "appliance/admin/files/files.def"
#include "appliance/admin/data_services/data_services.def"
#include "appliance/admin/sites/sites.def"
#include "appliance/admin/audit/audit.def"
#include "appliance/admin/clients/clients.def"
#include "appliance/admin/activity/activity.def"
#include "appliance/admin/users/users.def"
#include "appliance/admin/users/domain.def"
#include "appliance/admin/configuration/configuration.def"
#include "appliance/admin/machine/machine.def"
#include "appliance/admin/events/events.def"
#include "appliance/admin/status/metrics.def"
#include "appliance/admin/events/alerts.def"
#include "appliance/admin/status/support.def"
#include "appliance/admin/access/access.def"
    {0},
};
/* clang-format on */
