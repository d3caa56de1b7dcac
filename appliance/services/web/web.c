#include "appliance/services/web/web.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "appliance/services/web/certificate.h"
#include "base/log.h"

#define CONF RUN_DIRECTORY "/lighttpd.conf"
#define CERTIFICATE_FILE RUN_DIRECTORY "/web.pem"
#define DOCUMENT_ROOT RUN_DIRECTORY "/web"

/* lighttpd is restarted during a pause in requests. A browser follows an answer with more requests, so the
 * pause must be long. An open dashboard never pauses that long, but retries by itself, so after GRACE a short
 * pause will do. */
#define LONG_PAUSE (5 * SECOND)
#define SHORT_PAUSE (500 * MILLISECOND)
#define GRACE (20 * SECOND)

static struct {
    struct process process;
    char *own_certificate;
    char *certificate; /* the one that lighttpd has, or is about to get */
    char *program;
    uint64_t settled_at; /* when it last had the right certificate */
} web = {.process = {.name = "lighttpd", .namespaces = CLONE_NEWNS | CLONE_NEWPID}};

const char *web_own_certificate(void)
{
    return web.own_certificate;
}

static void load_own_certificate(void)
{
    char *path = replica_path(STATE_CERTIFICATE);

    web.own_certificate = file_read(path, NULL);
    if (!web.own_certificate) {
        web.own_certificate = certificate_make();
        if (!web.own_certificate || file_save(path, web.own_certificate, strlen(web.own_certificate), 0600))
            log_error("%s cannot be made", path);
    }
    free(path);
}

void web_reconcile(uint64_t quiet)
{
    if (!web.program) {
        web.program = installed_path("bin/lernas-serve-web");
        load_own_certificate();
        render_file(
            "lighttpd.conf", CONF,
            json_pack("{s:s, s:s}", "certificate_file", CERTIFICATE_FILE, "document_root", DOCUMENT_ROOT));
    }

    const json_t *shared = json_array_get(replica_table("certificates"), 0);
    const char *wanted = shared ? row_text(shared, "pem") : web.own_certificate;

    if (!wanted || (web.certificate && strcmp(wanted, web.certificate) == 0)) {
        web.settled_at = monotonic_now();
    } else {
        uint64_t pause = monotonic_now() - web.settled_at < GRACE ? LONG_PAUSE : SHORT_PAUSE;

        if (web.process.pid && (quiet < pause || !process_stop(&web.process, GRACE)))
            return;
        free(web.certificate);
        web.certificate = strdup(wanted);
        render_text(CERTIFICATE_FILE, wanted, 0600);
    }
    if (web.certificate)
        process_keep_running(&web.process, COMMAND(web.program, DOCUMENT_ROOT, CONF));
}
