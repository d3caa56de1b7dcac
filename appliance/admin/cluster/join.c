#include "appliance/admin/cluster/join.h"

#include <arpa/inet.h>
#include <errno.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/admin/cluster/cluster.h"
#include "appliance/admin/cluster/handlers.h"
#include "appliance/admin/cluster/vacancies.h"
#include "appliance/config/files.h"
#include "appliance/config/rules.h"
#include "appliance/config/text.h"
#include "appliance/services/network/listener.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/memory.h"

enum {
    JOIN_PORT = 7421,
    SECRET_SIZE = 16,
    CIPHER_KEY_SIZE = crypto_secretbox_KEYBYTES,
    CIPHER_OVERHEAD = crypto_secretbox_NONCEBYTES + crypto_secretbox_MACBYTES,
    REQUEST_SECONDS = 2,
    ANSWER_SECONDS = 60,
};

/* Both messages are bytes throughout, so they have no padding and no byte order. */
struct join_request {
    char head[64];
    char address[64];
};

/* The configuration's image follows it. */
struct join_answer {
    uint8_t id; /* 0: refused */
    uint8_t key[CLUSTER_KEY_SIZE];
    char reason[REASON_MAX];
};

static int listener;

static void set_timeout(int connection, long seconds)
{
    struct timeval timeout = {.tv_sec = seconds};

    setsockopt(connection, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout);
    setsockopt(connection, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout);
}

static void send_encrypted(int connection, const uint8_t *key, const void *message, size_t size)
{
    uint8_t *ciphertext = memory_new(size + CIPHER_OVERHEAD);

    randombytes_buf(ciphertext, crypto_secretbox_NONCEBYTES);
    crypto_secretbox_easy(ciphertext + crypto_secretbox_NONCEBYTES, message, size, ciphertext, key);
    send(connection, ciphertext, size + CIPHER_OVERHEAD, MSG_NOSIGNAL);
    free(ciphertext);
}

static bool decrypt(const uint8_t *key, const uint8_t *ciphertext, size_t size, void *message)
{
    return crypto_secretbox_open_easy(message, ciphertext + crypto_secretbox_NONCEBYTES,
                                      size - crypto_secretbox_NONCEBYTES, ciphertext, key) == 0;
}

/* Case does not matter in a token's digits. */
static bool key_of_secret(const char *digits, uint8_t key[CIPHER_KEY_SIZE])
{
    uint8_t secret[SECRET_SIZE];
    size_t size;

    if (sodium_hex2bin(secret, sizeof secret, digits, strlen(digits), NULL, &size, NULL) ||
        size != sizeof secret)
        return false;
    return crypto_generichash(key, CIPHER_KEY_SIZE, secret, sizeof secret, NULL, 0) == 0;
}

static bool store_invitation(struct call *call)
{
    return call_run(call, "DELETE FROM invitations WHERE expires < unixepoch();"
                          "INSERT INTO invitations VALUES (:key, unixepoch() + 3600)");
}

bool handle_cluster_token(struct call *call)
{
    uint8_t secret[SECRET_SIZE];
    uint8_t key[CIPHER_KEY_SIZE];
    char digits[2 * SECRET_SIZE + 1];
    char key_digits[2 * CIPHER_KEY_SIZE + 1];

    randombytes_buf(secret, sizeof secret);
    key_of_secret(sodium_bin2hex(digits, sizeof digits, secret, sizeof secret), key);
    json_object_set_new(call->arguments, "key",
                        json_string(sodium_bin2hex(key_digits, sizeof key_digits, key, sizeof key)));
    if (!call_change(call, store_invitation))
        return false;

    json_t *token = json_sprintf("%s-%s", row_text(replica_head(replica_self()), "address"), digits);

    return call_answer(call, json_pack("{s:O, s:o}", "message", token, "token", token));
}

/* ---- The member's side ---- */

static bool add_head(struct call *call)
{
    json_int_t id = 1;

    if (!rows_find(call_table(call, "invitations"), "key", call_text(call, "key")))
        return call_refuse_as(call, REFUSAL_CONFLICT, NULL, "the token has just been used");
    /* Two heads whose votes are not yet expected could make a second quorum between them. */
    rows_for_each (head, call_table(call, "heads"))
        if (!row_flag(head, "joined"))
            return call_refuse_as(call, REFUSAL_BUSY, NULL,
                                  "%s has not finished joining; wait for it, or remove it",
                                  row_text(head, "name"));
    /* A third head ends the tie-breaker's vote before it brings its own. */
    rows_for_each (head, call_table(call, "heads"))
        if (quorum_expects_tie_breaker() && !quorum_has(head_of(head)))
            return call_refuse_as(
                call, REFUSAL_UNAVAILABLE, NULL,
                "%s is down, and adding a head now would stop the other; start it, or remove it",
                row_text(head, "name"));
    while (rows_find_number(call_table(call, "heads"), "id", id))
        id++;
    json_object_set_new(call->arguments, "id", json_integer(id));
    return call_check(call, "heads") &&
           call_run(call, "DELETE FROM invitations WHERE key = :key;"
                          "INSERT INTO heads (id, name, address) VALUES (:id, :name, :address)") &&
           vacancies_fill(call->config, call_text(call, "name"), call_text(call, "address"), &call->refusal);
}

static bool open_request(struct call *call, const uint8_t *ciphertext, uint8_t key[CIPHER_KEY_SIZE])
{
    json_t *invitations =
        config_rows(call->config, "SELECT key FROM invitations WHERE expires >= unixepoch()", NULL);
    struct join_request request;

    rows_for_each (invitation, invitations) {
        const char *digits = row_text(invitation, "key");

        if (sodium_hex2bin(key, CIPHER_KEY_SIZE, digits, strlen(digits), NULL, NULL, NULL) ||
            !decrypt(key, ciphertext, sizeof request + CIPHER_OVERHEAD, &request))
            continue;
        call->arguments = json_pack("{s:s%, s:s%, s:s}", "name", request.head,
                                    strnlen(request.head, sizeof request.head), "address", request.address,
                                    strnlen(request.address, sizeof request.address), "key", digits);
        return call->arguments;
    }
    return false;
}

static struct join_answer *make_answer(struct call *call, size_t *size)
{
    size_t image_size = 0;
    void *image = call_change(call, add_head) ? config_image(call->config, &image_size) : NULL;
    struct join_answer *answer = memory_new(sizeof *answer + image_size);

    if (image) {
        answer->id = (uint8_t)row_number(call->arguments, "id");
        memcpy(answer->key, replica_key(), CLUSTER_KEY_SIZE);
        memcpy(answer + 1, image, image_size);
    } else {
        memcpy(answer->reason, call->refusal.reason, REASON_MAX);
    }
    free(image);
    *size = sizeof *answer + image_size;
    return answer;
}

static void serve_newcomer(int connection)
{
    const struct operation addition = {
        "head add", .parameters = PARAMETERS({"name", .positional = true}, {.name = "address"})};
    struct call call = {.operation = &addition, .who = "the holder of a token"};
    uint8_t ciphertext[sizeof(struct join_request) + CIPHER_OVERHEAD];
    uint8_t key[CIPHER_KEY_SIZE];
    size_t size;

    set_timeout(connection, REQUEST_SECONDS);
    if (recv(connection, ciphertext, sizeof ciphertext, MSG_WAITALL) != sizeof ciphertext)
        return;
    manager_lock();
    call_refresh(&call);

    struct join_answer *answer = open_request(&call, ciphertext, key) ? make_answer(&call, &size) : NULL;

    call_end(&call);
    manager_unlock();
    set_timeout(connection, ANSWER_SECONDS);
    if (answer)
        send_encrypted(connection, key, answer, size);
    free(answer);
}

static void *take_newcomers(void *unused)
{
    for (;;) {
        int connection = listener_accept(listener);

        serve_newcomer(connection);
        close(connection);
    }
    return unused;
}

bool join_listen(void)
{
    listener = listener_open(JOIN_PORT, 8);
    return listener >= 0 && thread_start(take_newcomers, NULL);
}

/* ---- The newcomer's side ---- */

static bool read_token(const char *token, struct sockaddr_in *member, uint8_t key[CIPHER_KEY_SIZE])
{
    char *copy = text_format("%s", token);
    char *digits = text_trim(copy);
    const char *address = strsep(&digits, "-");
    bool read = digits && inet_pton(AF_INET, address, &member->sin_addr) == 1 && key_of_secret(digits, key);

    free(copy);
    return read;
}

/* What came back, or NULL and errno. */
static uint8_t *ask_member(const struct sockaddr_in *member, const uint8_t *key,
                           const struct join_request *request, size_t *size)
{
    int connection = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    char *ciphertext = NULL;

    set_timeout(connection, 5);
    if (connect(connection, (const struct sockaddr *)member, sizeof *member) == 0) {
        set_timeout(connection, ANSWER_SECONDS);
        send_encrypted(connection, key, request, sizeof *request);
        ciphertext = file_read_descriptor(connection, size);
    }

    int error = errno == EINPROGRESS || errno == EAGAIN ? ETIMEDOUT : errno;

    close(connection);
    errno = error;
    return (uint8_t *)ciphertext;
}

static bool take_answer(struct call *call, const uint8_t *key, const uint8_t *ciphertext, size_t size)
{
    struct join_answer *answer = memory_new(size + sizeof *answer);
    bool ok;

    if (size < sizeof *answer + CIPHER_OVERHEAD || !decrypt(key, ciphertext, size, answer))
        ok = call_refuse_as(call, REFUSAL_INVALID, "token",
                            "the token is wrong, used or over an hour old; make another");
    else if (!answer->id)
        ok = call_refuse_as(call, REFUSAL_CONFLICT, NULL, "%.*s", REASON_MAX - 1, answer->reason);
    else
        ok = cluster_check_blank(call) &&
             replica_enrol((struct head_id){answer->id}, answer->key, answer + 1,
                           size - CIPHER_OVERHEAD - sizeof *answer, &call->refusal);
    free(answer);
    return ok;
}

static bool check_joining(struct call *call, struct sockaddr_in *member, uint8_t key[CIPHER_KEY_SIZE])
{
    return cluster_check_blank(call) &&
           (read_token(call_text(call, "token"), member, key) ||
            call_refuse_as(call, REFUSAL_INVALID, "token",
                           "that is not a token; copy all that \"lernas cluster token\" prints"));
}

bool preview_cluster_join(struct call *call)
{
    return check_joining(call, &(struct sockaddr_in){0}, (uint8_t[CIPHER_KEY_SIZE]){0});
}

bool handle_cluster_join(struct call *call)
{
    struct sockaddr_in member = {.sin_family = AF_INET, .sin_port = htons(JOIN_PORT)};
    struct join_request request = {0};
    uint8_t key[CIPHER_KEY_SIZE];
    size_t size = 0;

    if (!check_joining(call, &member, key))
        return false;
    snprintf(request.head, sizeof request.head, "%s", call_text(call, "head"));
    snprintf(request.address, sizeof request.address, "%s", call_text(call, "address"));
    manager_unlock();

    uint8_t *ciphertext = ask_member(&member, key, &request, &size);
    int error = errno;

    manager_lock();
    if (!ciphertext)
        return call_refuse_as(call, REFUSAL_UNAVAILABLE, "token",
                              "the head that made the token does not answer on port %d: %s", JOIN_PORT,
                              strerror(error));

    bool enrolled = take_answer(call, key, ciphertext, size);

    free(ciphertext);
    return enrolled && cluster_await_entry(call);
}
