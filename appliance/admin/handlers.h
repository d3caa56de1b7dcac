/* The handlers that the table of operations names. call.h tells how one is written, and preview.h a preview.
 */
#pragma once

#include "appliance/admin/preview.h"
#include "appliance/admin/table/access.h"
#include "appliance/admin/table/addresses.h"
#include "appliance/admin/table/clients.h"
#include "appliance/admin/table/cluster.h"
#include "appliance/admin/table/configuration.h"
#include "appliance/admin/table/data_services.h"
#include "appliance/admin/table/machine.h"
#include "appliance/admin/table/monitoring.h"
#include "appliance/admin/table/shares.h"
#include "appliance/admin/table/users.h"
#include "appliance/admin/table/volumes.h"
