#include "wire/codec.h"

size_t wire_encode(xdrproc_t codec, const void *message, void *buffer, size_t capacity)
{
    XDR stream;

    xdrmem_create(&stream, buffer, (u_int)capacity, XDR_ENCODE);
    return codec(&stream, message) ? xdr_getpos(&stream) : 0;
}

bool wire_decode(xdrproc_t codec, void *message, const void *buffer, size_t size)
{
    XDR stream;

    xdrmem_create(&stream, (char *)buffer, (u_int)size, XDR_DECODE);
    return codec(&stream, message) && xdr_getpos(&stream) == size;
}
