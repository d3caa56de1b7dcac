#include "membership/message.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/memory.h"

void *message_encode(xdrproc_t type, const void *value, size_t *size)
{
    *size = xdr_sizeof(type, (void *)value);

    char *data = memory_new(*size);

    if (!wire_encode(type, value, data, *size)) {
        log_error("a membership message breaks its own limits: is a role's name too long?");
        abort();
    }
    return data;
}

bool message_decode(xdrproc_t type, const void *data, size_t size, void *value)
{
    XDR stream;

    xdrmem_create(&stream, (char *)data, (u_int)size, XDR_DECODE);
    errno = 0;
    if (type(&stream, value))
        return true;
    /* Every member drops a malformed message, but this one would be lost here alone. */
    if (errno == ENOMEM) {
        log_error("out of memory for a membership message");
        abort();
    }
    xdr_free(type, value);
    return false;
}

void message_send(struct group *group, xdrproc_t type, const void *value)
{
    size_t size;
    void *data = message_encode(type, value, &size);

    group->send(group, data, size);
    free(data);
}
