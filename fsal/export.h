/* An export is one share: FSAL { Name = LERNAS; Filesystem = "main"; Share = "data"; } */
#pragma once

#include "session.h"

fsal_status_t export_create(struct fsal_module *module, void *block, struct config_error_type *errors,
                            const struct fsal_up_vector *upcalls);
