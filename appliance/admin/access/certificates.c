/* Operations on the web admin's certificate. */
#include "appliance/admin/access/certificates.h"

#include <stdlib.h>
#include <time.h>

#include "appliance/admin/access/handlers.h"
#include "appliance/admin/call/preview.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/storage/requests.h"
#include "appliance/services/web/certificate.h"
#include "appliance/services/web/web.h"

enum { WARNING_SECONDS = 30 * DAY_SECONDS };

/* A description of the certificate in use, which lasts until the lock is given up. NULL if there is none. */
static const json_t *present(void)
{
    static json_t *pem;
    static json_t *description;
    const json_t *shared = json_array_get(replica_table("certificates"), 0);
    json_t *now = json_pack("s?", shared ? row_text(shared, "pem") : web_own_certificate());

    if (!json_equal(now, pem))
        value_replace(&description,
                      json_is_string(now) ? certificate_describe(json_string_value(now)) : NULL);
    value_replace(&pem, now);
    return description;
}

bool handle_certificate_show(struct call *call)
{
    json_t *shown = json_deep_copy(present());

    if (!shown)
        return call_refuse_as(call, REFUSAL_FAILED, NULL, "this head has no certificate that can be read");
    request_format_time(shown, "expires");
    return call_answer(call, shown);
}

json_t *certificates_warning(void)
{
    int64_t expires = row_number(present(), "expires");
    char when[TIME_TEXT_MAX];

    if (!expires || expires > time(NULL) + WARNING_SECONDS)
        return NULL;
    return json_sprintf("the certificate of the web admin %s at %s; import a new one",
                        expires > time(NULL) ? "expires" : "has expired", time_format(expires, when));
}

static bool store(struct call *call)
{
    return call_run(call, "DELETE FROM certificates; INSERT INTO certificates (pem) VALUES (:pem)");
}

static bool put_in_force(struct call *call)
{
    return call_change(call, store) &&
           call_say(call, "every head will present this certificate within half a minute");
}

static bool read_files(struct call *call)
{
    json_object_set_new(call->arguments, "pem",
                        json_sprintf("%s%s%s", call_text(call, "file"), call_has(call, "key") ? "\n" : "",
                                     call_text(call, "key")));
    return certificate_check(call_text(call, "pem"), &call->refusal);
}

static bool preview_loss(struct call *call)
{
    return preview_add(call, EFFECT_DESTROYS, present() && !row_flag(present(), "self_signed"),
                       "the certificate for %s, with its key", row_text(present(), "name"));
}

bool handle_certificate_import(struct call *call)
{
    return read_files(call) && put_in_force(call);
}

bool preview_certificate_import(struct call *call)
{
    return read_files(call) && preview_loss(call);
}

bool handle_certificate_reset(struct call *call)
{
    char *pem = certificate_make();

    json_object_set_new(call->arguments, "pem", json_string(pem));
    free(pem);
    return (call_has(call, "pem") || call_refuse_as(call, REFUSAL_FAILED, NULL, "no key could be made")) &&
           put_in_force(call);
}

bool preview_certificate_reset(struct call *call)
{
    return preview_loss(call);
}
