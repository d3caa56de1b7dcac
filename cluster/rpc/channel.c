#include "rpc/channel.h"

#include <errno.h>
#include <sodium.h>
#include <stdlib.h>

#include "base/memory.h"

#define HANDSHAKE_TIMEOUT (2 * SECOND)
#define MESSAGE_MAX (256 * MIB)

enum { NONCE_BYTES = 32, TAG_BYTES = crypto_aead_chacha20poly1305_ABYTES };

struct flow {
    uint8_t key[crypto_aead_chacha20poly1305_KEYBYTES];
    uint64_t frames;
    struct bytes buffer;
};

struct channel {
    struct link *link;
    struct traffic *traffic;
    struct flow out;
    struct flow in;
};

void channel_free(struct channel *channel)
{
    channel->link->free(channel->link);
    bytes_free(&channel->out.buffer);
    bytes_free(&channel->in.buffer);
    sodium_memzero(channel, sizeof *channel);
    free(channel);
}

void channel_shut(struct channel *channel)
{
    channel->link->shut(channel->link);
}

void channel_encode(xdrproc_t codec, const void *message, struct bytes *encoded)
{
    encoded->size = 0;
    bytes_reserve(encoded, 1024);
    encoded->size = wire_encode(codec, message, encoded->data, encoded->capacity);
    if (!encoded->size) {
        bytes_reserve(encoded, xdr_sizeof(codec, (void *)message));
        encoded->size = wire_encode(codec, message, encoded->data, encoded->capacity);
    }
    if (!encoded->size)
        halt("a message breaks the limits of its own protocol");
}

static void send_buffer(struct channel *channel)
{
    struct flow *out = &channel->out;
    uint64_t number = out->frames++;

    bytes_reserve(&out->buffer, TAG_BYTES);
    crypto_aead_chacha20poly1305_encrypt(out->buffer.data, NULL, out->buffer.data, out->buffer.size, NULL, 0,
                                         NULL, (const uint8_t *)&number, out->key);
    channel->link->send(channel->link, out->buffer.data, out->buffer.size + TAG_BYTES);
    channel->traffic->bytes_sent += out->buffer.size + TAG_BYTES;
    out->buffer.size = 0;
}

void channel_send_encoded(struct channel *channel, const struct bytes *encoded)
{
    bytes_append(&channel->out.buffer, encoded->data, encoded->size);
    send_buffer(channel);
}

void channel_send(struct channel *channel, xdrproc_t codec, const void *message)
{
    channel_encode(codec, message, &channel->out.buffer);
    send_buffer(channel);
}

static int receive_buffer(struct channel *channel, size_t limit, uint64_t deadline)
{
    struct flow *in = &channel->in;
    uint64_t number = in->frames++;
    int error = channel->link->receive(channel->link, limit, deadline, &in->buffer);

    if (error)
        return error;
    channel->traffic->bytes_received += in->buffer.size;
    if (crypto_aead_chacha20poly1305_decrypt(in->buffer.data, NULL, NULL, in->buffer.data, in->buffer.size,
                                             NULL, 0, (const uint8_t *)&number, in->key))
        return -EACCES;
    in->buffer.size -= TAG_BYTES;
    return 0;
}

int channel_receive(struct channel *channel, uint64_t deadline, xdrproc_t codec, void *message)
{
    int error = receive_buffer(channel, MESSAGE_MAX, deadline);

    if (error || wire_decode(codec, message, channel->in.buffer.data, channel->in.buffer.size))
        return error;
    xdr_free(codec, message);
    return -EBADMSG;
}

static int handshake(struct channel *channel, const uint8_t key[CLUSTER_KEY_BYTES], enum channel_end end)
{
    struct {
        uint8_t nonces[2][NONCE_BYTES];
        uint8_t sender;
    } context;
    uint64_t deadline = clock_now() + HANDSHAKE_TIMEOUT;

    loop_platform()->random(loop_platform(), context.nonces[end], NONCE_BYTES);
    channel->link->send(channel->link, context.nonces[end], NONCE_BYTES);
    int error = channel->link->receive(channel->link, NONCE_BYTES, deadline, &channel->in.buffer);

    if (error)
        return error;
    if (channel->in.buffer.size != NONCE_BYTES)
        return -EACCES;
    memcpy(context.nonces[!end], channel->in.buffer.data, NONCE_BYTES);
    for (context.sender = 0; context.sender < 2; context.sender++) {
        struct flow *flow = context.sender == end ? &channel->out : &channel->in;

        crypto_generichash(flow->key, sizeof flow->key, (const uint8_t *)&context, sizeof context, key,
                           CLUSTER_KEY_BYTES);
    }
    send_buffer(channel);
    return receive_buffer(channel, TAG_BYTES, deadline);
}

int channel_open(struct link *link, const uint8_t key[CLUSTER_KEY_BYTES], enum channel_end end,
                 struct traffic *traffic, struct channel **opened)
{
    struct channel *channel = memory_new(sizeof *channel);

    channel->link = link;
    channel->traffic = traffic;
    int error = handshake(channel, key, end);

    if (error)
        channel_free(channel);
    else
        *opened = channel;
    return error;
}
