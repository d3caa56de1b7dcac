#include "appliance/admin/sites/link.h"

#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

#include "appliance/config/peer_rules.h"
#include "appliance/services/supervision/timer.h"
#include "base/macros.h"
#include "base/memory.h"

#define CONNECT_TIME (3 * SECOND)
#define HANDSHAKE_TIME (5 * SECOND)
/* The other end may be waiting for its disks, or for its metadata server. One that has lost power is noticed
 * by TCP's own probes. */
#define SILENCE_TIME (300 * SECOND)

#define COMPRESSED (UINT32_C(1) << 31) /* in a message's header, beside its length */

enum {
    MESSAGE_MAX = 16 << 20,
    READ_BUFFER_BYTES = 256 << 10,
    CAPPED_PIECE_BYTES = 16 << 10,
    LARGE_BYTES = 128 << 10,
    LARGE_ONES_SKIPPED = 15, /* by the compressor, after one that it could not shrink */
    PROBE_SECONDS = 3,
    PROBES = 4,
};

struct peer_link {
    int connection;
    SSL *tls;
    struct peer_credentials credentials;
    bool (*find_key)(struct peer_credentials *credentials);

    bool (*goes_on)(void *context);
    void *context;
    uint64_t ask_at;
    bool stopped;

    ZSTD_CCtx *compressor;
    ZSTD_DCtx *decompressor;
    struct bytes frame;
    unsigned skips_left;
    uint64_t cap;
    uint64_t send_at;
    uint64_t bytes_received;
    uint64_t waited_ns;
};

void peer_link_watch(struct peer_link *link, bool (*goes_on)(void *context), void *context)
{
    link->goes_on = goes_on;
    link->context = context;
}

bool peer_link_goes_on(struct peer_link *link)
{
    if (link->goes_on && !link->stopped && timer_due(&link->ask_at, SECOND))
        link->stopped = !link->goes_on(link->context);
    return !link->stopped;
}

/* After a call of OpenSSL's that has not succeeded: 0 if it is to be made again. */
static int await_tls(struct peer_link *link, int result, uint64_t deadline)
{
    int need = SSL_get_error(link->tls, result);
    struct pollfd wait = {link->connection, need == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT, 0};
    uint64_t began = monotonic_now();

    ERR_clear_error();
    if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE)
        return need == SSL_ERROR_SSL ? -EKEYREJECTED : -ECONNRESET;
    if (began >= deadline)
        return -ETIMEDOUT;
    poll(&wait, 1, 1000);
    link->waited_ns += monotonic_now() - began;
    return peer_link_goes_on(link) ? 0 : -ECANCELED;
}

/* ---- Opening ---- */

static unsigned tell_key(SSL *tls, const char *hint, char *identity, unsigned identity_room,
                         unsigned char *key, unsigned key_room)
{
    const struct peer_link *link = SSL_get_app_data(tls);

    (void)hint;
    snprintf(identity, identity_room, "%s", link->credentials.identity);
    memcpy(key, link->credentials.key, MIN(key_room, PEER_KEY_BYTES));
    return MIN(key_room, PEER_KEY_BYTES);
}

static unsigned look_up_key(SSL *tls, const char *identity, unsigned char *key, unsigned key_room)
{
    struct peer_link *link = SSL_get_app_data(tls);

    snprintf(link->credentials.identity, PEER_IDENTITY_MAX, "%s", identity);
    if (key_room < PEER_KEY_BYTES || !link->find_key(&link->credentials))
        return 0;
    memcpy(key, link->credentials.key, PEER_KEY_BYTES);
    return PEER_KEY_BYTES;
}

/* It trusts no certificate and has none, so only the shared key can complete a handshake. */
static struct peer_link *link_new(int connection)
{
    struct peer_link *link = memory_new(sizeof *link);
    SSL_CTX *settings = SSL_CTX_new(TLS_method());

    SSL_CTX_set_min_proto_version(settings, TLS1_3_VERSION);
    SSL_CTX_set_ciphersuites(settings, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256");
    SSL_CTX_set_options(settings, SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_num_tickets(settings, 0);
    SSL_CTX_set_read_ahead(settings, true);
    SSL_CTX_set_default_read_buffer_len(settings, READ_BUFFER_BYTES);
    SSL_CTX_set_psk_client_callback(settings, tell_key);
    SSL_CTX_set_psk_server_callback(settings, look_up_key);
    link->connection = connection;
    link->tls = SSL_new(settings);
    SSL_CTX_free(settings);
    SSL_set_app_data(link->tls, link);
    SSL_set_fd(link->tls, connection);
    fcntl(connection, F_SETFL, O_NONBLOCK);
    setsockopt(connection, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    setsockopt(connection, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    setsockopt(connection, IPPROTO_TCP, TCP_KEEPIDLE, &(int){PROBE_SECONDS}, sizeof(int));
    setsockopt(connection, IPPROTO_TCP, TCP_KEEPINTVL, &(int){PROBE_SECONDS}, sizeof(int));
    setsockopt(connection, IPPROTO_TCP, TCP_KEEPCNT, &(int){PROBES}, sizeof(int));
    return link;
}

static int shake_hands(struct peer_link *link, int (*part)(SSL *tls))
{
    uint64_t deadline = monotonic_now() + HANDSHAKE_TIME;
    int error = 0;

    for (int result; !error && (result = part(link->tls)) != 1;)
        error = await_tls(link, result, deadline);
    return error || SSL_session_reused(link->tls) ? error : -EKEYREJECTED;
}

struct peer_link *peer_link_accept(int connection, bool (*find_key)(struct peer_credentials *credentials),
                                   struct peer_credentials *credentials)
{
    struct peer_link *link = link_new(connection);

    link->find_key = find_key;
    if (shake_hands(link, SSL_accept)) {
        peer_link_close(link);
        return NULL;
    }
    *credentials = link->credentials;
    return link;
}

static int begin_connecting(const char *address)
{
    struct sockaddr_in peer = {.sin_family = AF_INET, .sin_port = htons(PEER_PORT)};
    int connection = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (address && inet_pton(AF_INET, address, &peer.sin_addr) == 1 &&
        (connect(connection, (struct sockaddr *)&peer, sizeof peer) == 0 || errno == EINPROGRESS))
        return connection;
    close(connection);
    return -1;
}

/* Takes out of `attempts` one that has ended, well or not. -1 if none does in time. */
static int next_ended(struct pollfd *attempts, size_t count, uint64_t deadline)
{
    bool waits = false;

    for (size_t i = 0; i < count; i++)
        waits |= attempts[i].fd >= 0;
    if (waits)
        poll(attempts, count, (int)((deadline - MIN(deadline, monotonic_now())) / MILLISECOND));
    for (size_t i = 0; i < count; i++) {
        int connection = attempts[i].fd;

        if (connection >= 0 && attempts[i].revents) {
            attempts[i].fd = -1;
            return connection;
        }
    }
    return -1;
}

struct peer_link *peer_link_dial(const json_t *addresses, const struct peer_credentials *credentials,
                                 struct refusal *refusal)
{
    struct pollfd attempts[PEER_ADDRESSES_MAX];
    size_t count = MIN(json_array_size(addresses), COUNT_OF(attempts));
    uint64_t deadline = monotonic_now() + CONNECT_TIME;
    struct peer_link *link = NULL;
    bool rejected = false;

    for (size_t i = 0; i < count; i++)
        attempts[i] =
            (struct pollfd){begin_connecting(json_string_value(json_array_get(addresses, i))), POLLOUT, 0};
    for (int connection; !link && (connection = next_ended(attempts, count, deadline)) >= 0;) {
        link = link_new(connection);
        link->credentials = *credentials;
        SSL_set_verify(link->tls, SSL_VERIFY_PEER, NULL);

        int error = shake_hands(link, SSL_connect);

        rejected |= error == -EKEYREJECTED;
        if (error) {
            peer_link_close(link);
            link = NULL;
        }
    }
    for (size_t i = 0; i < count; i++)
        if (attempts[i].fd >= 0)
            close(attempts[i].fd);
    if (!link && rejected)
        refusal_fill_as(REFUSAL_CONFLICT, refusal, NULL, "it does not know this cluster's key");
    else if (!link)
        refusal_fill_as(REFUSAL_UNAVAILABLE, refusal, NULL,
                        "none of its addresses answers on TCP port %d with a quorum", PEER_PORT);
    return link;
}

void peer_link_close(struct peer_link *link)
{
    if (!link)
        return;
    SSL_free(link->tls);
    close(link->connection);
    ZSTD_freeCCtx(link->compressor);
    ZSTD_freeDCtx(link->decompressor);
    bytes_free(&link->frame);
    explicit_bzero(link, sizeof *link);
    free(link);
}

/* ---- Messages ---- */

void peer_link_set_cap(struct peer_link *link, uint64_t bytes_a_second)
{
    link->cap = bytes_a_second;
}

uint64_t peer_link_bytes_received(const struct peer_link *link)
{
    return link->bytes_received;
}

uint64_t peer_link_take_waited_ns(struct peer_link *link)
{
    uint64_t waited_ns = link->waited_ns;

    link->waited_ns = 0;
    return waited_ns;
}

/* Time in which nothing was sent earns at most a tenth of a second's worth. */
static void keep_to_cap(struct peer_link *link, size_t bytes)
{
    uint64_t now = monotonic_now();

    link->send_at = MAX(link->send_at, now - SECOND / 10) + bytes * SECOND / link->cap;
    if (link->send_at > now)
        usleep((useconds_t)(MIN(link->send_at - now, SECOND) / MICROSECOND));
    link->waited_ns += monotonic_now() - now;
}

static int write_all(struct peer_link *link, const uint8_t *data, size_t size)
{
    int error = 0;

    for (size_t done = 0, piece; !error && done < size; done += piece) {
        uint64_t deadline = monotonic_now() + SILENCE_TIME;

        piece = link->cap ? MIN(size - done, CAPPED_PIECE_BYTES) : size - done;
        if (link->cap)
            keep_to_cap(link, piece);
        error = peer_link_goes_on(link) ? 0 : -ECANCELED;
        for (int result; !error && (result = SSL_write(link->tls, data + done, (int)piece)) <= 0;)
            error = await_tls(link, result, deadline);
    }
    return error;
}

static int read_all(struct peer_link *link, void *data, size_t size)
{
    uint64_t deadline = monotonic_now() + SILENCE_TIME;
    int error = 0;

    for (size_t done = 0; !error && done < size;) {
        int result = SSL_read(link->tls, (uint8_t *)data + done, (int)(size - done));

        if (result <= 0) {
            error = await_tls(link, result, deadline);
            continue;
        }
        done += (size_t)result;
        link->bytes_received += (size_t)result;
        deadline = monotonic_now() + SILENCE_TIME;
    }
    return error == -EKEYREJECTED ? -ECONNRESET : error;
}

/* 0 if the message is to go as it is. Under a cap, the processor is never what is short. */
static size_t compress(struct peer_link *link, const void *message, size_t size, uint8_t *room)
{
    if (size >= LARGE_BYTES && link->skips_left && !link->cap) {
        link->skips_left--;
        return 0;
    }
    if (!link->compressor)
        link->compressor = ZSTD_createCCtx();

    size_t length = ZSTD_compressCCtx(link->compressor, room, size - size / 16, message, size, 1);

    if (size >= LARGE_BYTES && ZSTD_isError(length))
        link->skips_left = LARGE_ONES_SKIPPED;
    return ZSTD_isError(length) ? 0 : length;
}

int peer_link_send(struct peer_link *link, const void *message, size_t size)
{
    uint32_t header;

    if (size > MESSAGE_MAX)
        return -EMSGSIZE;

    uint8_t *frame = bytes_reserve(&link->frame, sizeof header + size);
    size_t length = compress(link, message, size, frame + sizeof header);

    header = htonl(length ? (uint32_t)length | COMPRESSED : (uint32_t)size);
    memcpy(frame, &header, sizeof header);
    if (!length && size < LARGE_BYTES)
        memcpy(frame + sizeof header, message, length = size);

    int error = write_all(link, frame, sizeof header + length);

    return error || length ? error : write_all(link, message, size);
}

static int decompress(struct peer_link *link, size_t length, struct bytes *message)
{
    uint64_t size = ZSTD_getFrameContentSize(link->frame.data, length);

    if (!link->decompressor)
        link->decompressor = ZSTD_createDCtx();
    if (size > MESSAGE_MAX || ZSTD_decompressDCtx(link->decompressor, bytes_reserve(message, size), size,
                                                  link->frame.data, length) != size)
        return -EBADMSG;
    message->size = size;
    return 0;
}

int peer_link_receive(struct peer_link *link, struct bytes *message)
{
    uint32_t header = 0;
    int error = read_all(link, &header, sizeof header);
    bool compressed = ntohl(header) & COMPRESSED;
    size_t length = ntohl(header) & ~COMPRESSED;

    message->size = 0;
    if (error || length > MESSAGE_MAX)
        return error ? error : -EBADMSG;
    if ((error = read_all(link, bytes_reserve(compressed ? &link->frame : message, length), length)))
        return error;
    if (compressed)
        return decompress(link, length, message);
    message->size = length;
    return 0;
}
