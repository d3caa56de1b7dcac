/* Sending file audits to syslog servers. While a server cannot be reached, its entries wait in the audit. A
 * head that takes over sends the newest again, each with its serial, by which a reader knows it. */
#pragma once

#include <stdbool.h>

bool forwarder_init(void);
