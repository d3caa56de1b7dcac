/* Service addresses: which head holds each, and what holding one takes.
 *
 * ADDR1. A head has an address only while it holds the address's role, and asks for the role only if it can
 *        serve.
 * ADDR2. The address is added only after its NFS server listens, so a client is either served or not
 *        answered.
 * ADDR3. The role is released only after the address has been removed and its NFS server is dead.
 * ADDR4. The address expires in the kernel two seconds after its last renewal, so a frozen head stops
 *        answering.
 * ADDR5. Each time that an address's home becomes able to serve, it asks for the address once. An address
 *        that an administrator moves away from a healthy home stays away.
 */
#pragma once

#include "appliance/config/rows.h"
#include "membership/members.h"

enum readiness {
    CANNOT_SERVE, /* drop every address now */
    LEAVING,      /* hand them over, but serve those that nobody else will take */
    SERVING,
};

void addresses_reconcile(enum readiness readiness);

/* Whether this head still holds an address that another head would take. */
bool addresses_leaving(void);

/* Whether nothing of any address is left on this head. */
bool addresses_stopped(void);

/* Whether each NFS server here has the present shares. */
bool addresses_configured(void);

const char *address_role(const char *address, char role[ROLE_NAME_MAX + 1]);

/* The head that holds the address and says that it serves it, or head 0. */
struct head_id address_server(const char *address);

void addresses_report(json_t *report);
