/* corosync's results as negative errno values. */
#pragma once

#include <corosync/corotypes.h>
#include <errno.h>

static inline int corosync_errno(cs_error_t result)
{
    switch (result) {
    case CS_OK:
        return 0;
    case CS_ERR_TRY_AGAIN:
        return -EAGAIN;
    case CS_ERR_ACCESS:
        return -EACCES;
    case CS_ERR_NO_MEMORY:
        return -ENOMEM;
    default:
        /* The libraries have no one word for a corosync that is not there: LIBRARY, BAD_HANDLE, NOT_EXIST. */
        return -ECONNREFUSED;
    }
}
