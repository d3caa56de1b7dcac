#include "appliance/services/identity/trusts.h"

#include <stdbool.h>
#include <stdint.h>

#include <samba-4.0/wbclient.h>

#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/text.h"

/* Not the head's own, nor the joined one, nor one that only trusts it. */
static bool is_trusted(const struct wbcDomainInfo *known)
{
    bool only_incoming = (known->trust_flags & WBC_DOMINFO_TRUST_INCOMING) &&
                         !(known->trust_flags & WBC_DOMINFO_TRUST_OUTGOING);

    return known->trust_type != WBC_DOMINFO_TRUSTTYPE_LOCAL &&
           known->trust_type != WBC_DOMINFO_TRUSTTYPE_WKSTA && !only_incoming;
}

static json_t *describe(struct wbcDomainInfo *known)
{
    char sid[WBC_SID_STRING_BUFLEN];

    wbcSidToStringBuf(&known->sid, sid, sizeof sid);
    if (!is_trusted(known) || !begins(sid, "S-1-5-21-"))
        return NULL;
    return json_pack("{s:s, s:s, s:s}", "name",
                     text_repair_utf8(*known->dns_name ? known->dns_name : known->short_name), "workgroup",
                     text_repair_utf8(known->short_name), "sid", sid);
}

json_t *trusts_known(void)
{
    struct wbcDomainInfo *known = NULL;
    json_t *trusts = json_array();
    size_t count = 0;

    manager_unlock();

    bool answered = WBC_ERROR_IS_OK(wbcListTrusts(&known, &count));

    manager_lock();
    for (size_t i = 0; answered && i < count; i++)
        json_array_append_new(trusts, describe(&known[i]));
    if (answered)
        wbcFreeMemory(known);
    return trusts;
}
