#include "rpc/codec.h"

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

/* Only attributes have one, and their flags come before it. */
bool_t xdr_wire_quota_id(XDR *stream, wire_quota_id *id)
{
    return !(CONTAINER_OF(id, wire_attributes, quota)->flags & FILE_QUOTA_TOLD) || xdr_u_int(stream, id);
}

bool_t xdr_wire_fourth_copy(XDR *stream, wire_fourth_copy *copy)
{
    return CONTAINER_OF(copy, wire_placement, fourth)->copies < 4 ||
           xdr_vector(stream, (char *)copy->slabs, COUNT_OF(copy->slabs), sizeof *copy->slabs,
                      WIRE_CODEC(u_int));
}

/* Every stream that is decoded is in memory, where x_handy counts the bytes that are left. A call without a
 * receipt or an origin ends before them, as level 1 expects. */
bool_t xdr_wire_trailing_receipt(XDR *stream, wire_trailing_receipt *receipt)
{
    if (stream->x_op == XDR_DECODE)
        return !stream->x_handy ||
               (xdr_wire_receipt(stream, receipt) && (receipt->client || stream->x_handy));
    return !(receipt->client || CONTAINER_OF(receipt, wire_call, receipt)->origin.told) ||
           xdr_wire_receipt(stream, receipt);
}

bool_t xdr_wire_trailing_origin(XDR *stream, wire_trailing_origin *origin)
{
    bool present = stream->x_op == XDR_DECODE ? stream->x_handy > 0 : origin->told;

    return !present || (xdr_wire_origin(stream, origin) && origin->told);
}

static u_int within_message(const XDR *stream, u_int limit, u_int least_bytes_each)
{
    return stream->x_op == XDR_DECODE ? MIN(limit, stream->x_handy / least_bytes_each) : limit;
}

bool_t wire_array(XDR *stream, char **items, u_int *count, u_int limit, u_int item_size, xdrproc_t codec)
{
    return xdr_array(stream, items, count, within_message(stream, limit, BYTES_PER_XDR_UNIT), item_size,
                     codec);
}

bool_t wire_bytes(XDR *stream, char **data, u_int *size, u_int limit)
{
    return xdr_bytes(stream, data, size, within_message(stream, limit, 1));
}

bool_t wire_string(XDR *stream, char **text, u_int limit)
{
    return xdr_string(stream, text, within_message(stream, limit, 1));
}
