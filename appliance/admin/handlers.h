/* The handlers that the table of operations names. call.h tells how one is written, and preview.h a preview.
 */
#pragma once

#include "appliance/admin/access/handlers.h"
#include "appliance/admin/addresses/handlers.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/clients/handlers.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/configuration/handlers.h"
#include "appliance/admin/data_services/handlers.h"
#include "appliance/admin/events/handlers.h"
#include "appliance/admin/machine/handlers.h"
#include "appliance/admin/shares/handlers.h"
#include "appliance/admin/users/handlers.h"
#include "appliance/admin/volumes/handlers.h"
