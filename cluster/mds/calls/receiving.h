/* The target's half of a transfer: taking a batch into a staging tree (services/replicas.h).
 *
 * Before its data, all of the batch is applied, and holes are made where the data goes. The caller then
 * writes that, as any client would. After it, the data is checked, its files get back the attributes that
 * writing has changed, and the place is stored. Every step can be taken again.
 */
#pragma once

#include "mds/core/request.h"

handler handle_receive;
