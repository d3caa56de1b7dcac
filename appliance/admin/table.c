/* Compiled twice: with the handlers for lernas-manager, and without them for the programs that only ask. */
#include "appliance/admin/operations.h"

#ifdef ADMIN_CLIENT
#define HANDLER(function) .handler = NULL
#define PREVIEW(function) .preview = NULL
#else
#include "appliance/admin/handlers.h"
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
#include "appliance/admin/table/cluster.def"
#include "appliance/admin/table/addresses.def"
#include "appliance/admin/table/volumes.def"
#include "appliance/admin/table/shares.def"
#include "appliance/admin/table/data_services.def"
#include "appliance/admin/table/clients.def"
#include "appliance/admin/table/users.def"
#include "appliance/admin/table/configuration.def"
#include "appliance/admin/table/machine.def"
#include "appliance/admin/table/monitoring.def"
#include "appliance/admin/table/access.def"
    {0},
};
/* clang-format on */
