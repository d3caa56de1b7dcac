#include "appliance/admin/sites/peers.h"

#include <ctype.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/preview.h"
#include "appliance/admin/events/logs.h"
#include "appliance/admin/sites/handlers.h"
#include "appliance/config/peer_rules.h"

enum { PAIRING_BYTES = 4, SERVICE_ADDRESSES_TOLD = 4 };

#define HEX_DIGITS "0123456789abcdef"

struct peer_credentials peers_credentials(const json_t *row, const char *kind)
{
    struct peer_credentials credentials = {0};
    const char *digits = row_text(row, "key");

    snprintf(credentials.identity, sizeof credentials.identity, "%s%s", kind, row_text(row, "pairing"));
    sodium_hex2bin(credentials.key, sizeof credentials.key, digits, strlen(digits), NULL, NULL, NULL);
    return credentials;
}

void peers_snapshot_prefix(const json_t *peer, char prefix[LERNAS_NAME_MAX + 1])
{
    snprintf(prefix, LERNAS_NAME_MAX + 1, REPLICA_SNAPSHOT_PREFIX "%s-", row_text(peer, "pairing"));
}

bool peers_offer(const json_t *peer, const json_t *share)
{
    return share && !row_flag(share, "deleting") &&
           (row_flag(peer, "offers_all") ||
            list_has(json_object_get(peer, "offers"), row_text(share, "name")));
}

static json_t *random_digits(size_t bytes)
{
    uint8_t secret[PEER_KEY_BYTES];
    char digits[2 * PEER_KEY_BYTES + 1];

    randombytes_buf(secret, bytes);
    return json_string(sodium_bin2hex(digits, sizeof digits, secret, bytes));
}

static bool are_digits(const char *text, size_t bytes)
{
    return text && strlen(text) == 2 * bytes && strspn(text, HEX_DIGITS) == 2 * bytes;
}

/* A peer may have a route only to the service addresses, or only to the heads. */
static json_t *own_addresses(const struct call *call)
{
    json_t *addresses = json_array();

    rows_for_each (address, call_table(call, "addresses"))
        if (address_index < SERVICE_ADDRESSES_TOLD)
            json_array_append(addresses, json_object_get(address, "address"));
    rows_for_each (head, call_table(call, "heads"))
        if (json_array_size(addresses) < PEER_ADDRESSES_MAX)
            json_array_append(addresses, json_object_get(head, "address"));
    return addresses;
}

/* Puts "offers" and "offers_all" among the arguments. */
static bool take_offers(struct call *call)
{
    json_t *shares = json_object_get(call->arguments, "shares");

    rows_for_each (name, shares)
        if (!rows_find(call_table(call, "shares"), "name", json_string_value(name)))
            return call_refuse_as(call, REFUSAL_NOT_FOUND, "shares", "there is no share \"%.255s\"",
                                  json_string_value(name));
    json_object_update_new(call->arguments, json_pack("{s:b, s:o}", "offers_all", !shares, "offers",
                                                      shares ? json_incref(shares) : json_array()));
    return true;
}

static json_t *offers_in_words(const json_t *peer)
{
    char *list = value_text(json_object_get(peer, "offers"));
    json_t *words = json_string(*list ? list : "no share");

    free(list);
    if (row_flag(peer, "offers_all"))
        value_replace(&words, json_string("all shares"));
    return words;
}

static bool preview_offers(struct call *call, const char *whom)
{
    return preview_add(call, EFFECT_ADMITS, 1,
                       "%s to every file of %s, and to the password hashes of their users", whom,
                       json_string_value(config_keep(call->config, offers_in_words(call->arguments))));
}

static bool add_peer(struct call *call)
{
    return call_check(call, "peers") &&
           call_run(call,
                    "INSERT INTO peers VALUES (:name, :pairing, :key, :addresses, :offers_all, :offers)");
}

bool handle_peer_list(struct call *call)
{
    json_t *rows = json_array();

    rows_for_each (peer, call_table(call, "peers")) {
        json_t *row = json_copy(peer);
        json_t *replicas = json_array();

        rows_for_each (replica, call_table(call, "replicas"))
            if (row_is(replica, "peer", row_text(peer, "name")))
                json_array_append(replicas, json_object_get(replica, "share"));
        json_object_del(row, "key");
        json_object_update_new(
            row, json_pack("{s:o, s:o}", "offered", offers_in_words(peer), "replicas", replicas));
        json_array_append_new(rows, row);
    }
    return call_answer(call, rows);
}

/* ---- The cluster that makes the token ---- */

static bool store_invitation(struct call *call)
{
    json_object_set_new(call->arguments, "addresses", own_addresses(call));
    return (!call_has(call, "name") || call_check(call, "peers")) && take_offers(call) &&
           call_run(call, "DELETE FROM peer_invitations WHERE expires < unixepoch();"
                          "INSERT INTO peer_invitations VALUES (coalesce(:name, ''), :pairing, :key, "
                          "unixepoch() + 3600, :offers_all, :offers)");
}

static void draw_secrets(struct call *call)
{
    json_object_update_new(call->arguments, json_pack("{s:o, s:o}", "pairing", random_digits(PAIRING_BYTES),
                                                      "key", random_digits(PEER_KEY_BYTES)));
}

bool preview_peer_token(struct call *call)
{
    draw_secrets(call);
    return call_dry_run(call, store_invitation) && preview_offers(call, "whoever uses the token");
}

/* A token is PAIRING-KEY-ADDRESS-ADDRESS... */
bool handle_peer_token(struct call *call)
{
    draw_secrets(call);
    if (!call_change(call, store_invitation))
        return false;

    json_t *token = json_sprintf("%s-%s", call_text(call, "pairing"), call_text(call, "key"));

    rows_for_each (address, json_object_get(call->arguments, "addresses"))
        value_replace(&token, json_sprintf("%s-%s", json_string_value(token), json_string_value(address)));
    return call_answer(call, json_pack("{s:O, s:o}", "message", token, "token", token));
}

/* PEER1. A cluster's name may be another peer's already. */
static bool redeem_invitation(struct call *call)
{
    const json_t *invitation =
        rows_find(call_table(call, "peer_invitations"), "pairing", call_text(call, "pairing"));
    const char *wanted =
        *row_text(invitation, "name") ? row_text(invitation, "name") : call_text(call, "cluster");

    if (!invitation)
        return call_refuse(call, NULL, "the token has just been used");
    json_object_set_new(call->arguments, "name",
                        rows_find(call_table(call, "peers"), "name", wanted)
                            ? json_sprintf("%.20s-%s", wanted, call_text(call, "pairing"))
                            : json_string(wanted));
    json_object_set(call->arguments, "offers_all", json_object_get(invitation, "offers_all"));
    json_object_set(call->arguments, "offers", json_object_get(invitation, "offers"));
    return call_run(call, "DELETE FROM peer_invitations WHERE pairing = :pairing") && add_peer(call);
}

bool peers_admit(struct conversation *conversation, const char *pairing, const json_t *request)
{
    static const struct parameter named[] = {{"name", .positional = true}, {0}};
    static const struct operation addition = {"peer add", .parameters = named};
    struct call *call = conversation->call;

    call->operation = &addition;
    snprintf(call->who, sizeof call->who, "the holder of a token");
    value_replace(&call->arguments,
                  json_pack("{s:s, s:o, s:s, s:O?}", "pairing", pairing, "key", random_digits(PEER_KEY_BYTES),
                            "cluster", row_text(request, "cluster"), "addresses",
                            json_object_get(request, "addresses")));
    if (!call_change(call, redeem_invitation))
        return false;
    logs_announce_event("pairing", "warning", "cluster %s has paired with this one, by a token",
                        call_text(call, "name"));
    return conversation_say(conversation, json_pack("{s:s}", "key", call_text(call, "key")));
}

/* ---- The cluster that uses it ---- */

/* Mail programs break long lines, and people type capitals. */
static bool read_token(struct call *call)
{
    char *copy = text_format("%s", call_text(call, "token"));
    char *rest = copy;
    size_t length = 0;
    json_t *addresses = json_array();

    for (const char *at = copy; *at; at += MAX(text_blank_length(at), 1))
        if (!text_blank_length(at))
            copy[length++] = (char)tolower((unsigned char)*at);
    copy[length] = '\0';

    const char *pairing = strsep(&rest, "-");
    const char *key = strsep(&rest, "-");
    bool read = rest && are_digits(pairing, PAIRING_BYTES) && are_digits(key, PEER_KEY_BYTES);

    while (read && rest)
        json_array_append_new(addresses, json_string(strsep(&rest, "-")));
    if (read)
        json_object_update_new(call->arguments, json_pack("{s:s, s:s, s:O}", "pairing", pairing, "key", key,
                                                          "addresses", addresses));
    json_decref(addresses);
    free(copy);
    return read || call_refuse_as(call, REFUSAL_INVALID, "token",
                                  "that is not a token; copy all that \"lernas peer token\" prints");
}

static bool check_pairing(struct call *call)
{
    if (!read_token(call) || !take_offers(call))
        return false;
    if (rows_find(call_table(call, "peer_invitations"), "pairing", call_text(call, "pairing")))
        return call_refuse_as(call, REFUSAL_INVALID, "token",
                              "this cluster has made that token; use it on the other one");
    if (rows_find(call_table(call, "peers"), "pairing", call_text(call, "pairing")))
        return call_refuse_as(call, REFUSAL_INVALID, "token", "the token has been used; make another");
    return call_dry_run(call, add_peer) ||
           (strcmp(call->refusal.field, "addresses") == 0 &&
            call_refuse_again(call, "token", "the token is cut short or mistyped: %s", call->refusal.reason));
}

bool preview_peer_add(struct call *call)
{
    return check_pairing(call) && preview_offers(call, "that cluster");
}

static bool fetch_key(struct call *call)
{
    struct peer_credentials credentials = peers_credentials(call->arguments, PEER_INVITED);
    struct conversation conversation;
    json_t *answer = NULL;

    if (conversation_dial_with(&conversation, call, json_object_get(call->arguments, "addresses"),
                               &credentials))
        answer = conversation_ask(&conversation, json_pack("{s:s, s:s, s:o}", "do", "pair", "cluster",
                                                           row_text(call_table(call, "cluster"), "name"),
                                                           "addresses", own_addresses(call)));
    else if (call->refusal.code == REFUSAL_CONFLICT)
        refusal_fill_as(REFUSAL_INVALID, &call->refusal, "token",
                        "the token is wrong, used or over an hour old; make another");
    else
        refusal_reword(&call->refusal, "token", "the cluster that made the token cannot be reached: %s",
                       call->refusal.reason);
    conversation_end(&conversation);
    if (answer && !are_digits(row_text(answer, "key"), PEER_KEY_BYTES))
        return call_refuse_as(call, REFUSAL_FAILED, NULL, "the peer has sent something that makes no sense");
    return answer && json_object_set(call->arguments, "key", json_object_get(answer, "key")) == 0;
}

bool handle_peer_add(struct call *call)
{
    if (!check_pairing(call) || !fetch_key(call) || !call_change(call, add_peer))
        return false;
    logs_announce_event("pairing", "warning", "%s has paired this cluster with %s", call->who,
                        call_text(call, "name"));
    return call_say(call, "peer \"%s\" is paired, and may copy %s", call_text(call, "name"),
                    json_string_value(config_keep(call->config, offers_in_words(call->arguments))));
}

/* ---- A pairing's life ---- */

bool handle_peer_shares(struct call *call)
{
    const json_t *peer = call_find(call, "peers", "peer", "name");
    struct conversation conversation;

    if (!peer)
        return false;

    const json_t *answer = conversation_dial(&conversation, call, peer)
                               ? conversation_ask(&conversation, json_pack("{s:s}", "do", "offers"))
                               : NULL;
    json_t *rows = config_keep(call->config, json_array());

    conversation_end(&conversation);
    rows_for_each (share, json_object_get(answer, "shares")) {
        const char *follower = NULL;

        rows_for_each (replica, call_table(call, "replicas"))
            if (row_is(replica, "peer", call_text(call, "name")) &&
                row_is(replica, "source", row_text(share, "name")))
                follower = row_text(replica, "share");
        json_array_append_new(rows, json_pack("{s:s, s:s, s:s, s:s?}", "source", row_text(share, "name"),
                                              "peer", call_text(call, "name"), "comment",
                                              row_text(share, "comment"), "replica", follower));
    }
    return answer && call_answer(call, json_incref(rows));
}

static bool sets_offers(const struct call *call)
{
    return call_has(call, "shares") || row_flag(call->arguments, "all-shares");
}

static bool change_peer(struct call *call)
{
    if (call_has(call, "shares") && row_flag(call->arguments, "all-shares"))
        return call_refuse_as(call, REFUSAL_INVALID, "all-shares",
                              "offer either all shares, or those that you name");
    return call_find(call, "peers", "peer", "name") && (!sets_offers(call) || take_offers(call)) &&
           call_run(call, "UPDATE peers SET addresses = coalesce(:addresses, addresses), offers = "
                          "coalesce(:offers, offers),"
                          "  offers_all = coalesce(:offers_all, offers_all) WHERE name = :name");
}

bool preview_peer_set(struct call *call)
{
    return call_dry_run(call, change_peer) && (!sets_offers(call) || preview_offers(call, "the peer"));
}

bool handle_peer_set(struct call *call)
{
    return call_change(call, change_peer) &&
           call_say(call, "peer \"%s\" is changed", call_text(call, "name"));
}

static bool remove_peer(struct call *call)
{
    const json_t *peer = call_find(call, "peers", "peer", "name");
    const json_t *replica = rows_find(call_table(call, "replicas"), "peer", call_text(call, "name"));

    if (replica)
        return call_refuse_as(call, REFUSAL_CONFLICT, "name",
                              "share \"%s\" is a replica from that peer; promote or delete it first",
                              row_text(replica, "share"));
    return peer && json_object_set(call->arguments, "pairing", json_object_get(peer, "pairing")) == 0 &&
           call_run(call, "DELETE FROM peers WHERE name = :name");
}

bool preview_peer_remove(struct call *call)
{
    return call_dry_run(call, remove_peer) &&
           preview_add(call, EFFECT_CUTS_OFF, 1,
                       "the replicas that peer \"%s\" has of shares here; after a new pairing, they would "
                       "copy everything again",
                       call_text(call, "name"));
}

bool handle_peer_remove(struct call *call)
{
    char prefix[LERNAS_NAME_MAX + 1];

    if (!call_change(call, remove_peer))
        return false;
    peers_snapshot_prefix(call->arguments, prefix);
    logs_announce_event("pairing", "warning",
                        "%s has removed peer %s, with the snapshots that were held for it", call->who,
                        call_text(call, "name"));
    if (!call_gather(call, json_pack("{s:s, s:s}", "do", "snapshot-prune", "prefix", prefix), NULL))
        return call_refuse_as(call, REFUSAL_INCOMPLETE, NULL,
                              "the peer is removed, but snapshots named %s... remain: %s", prefix,
                              call->refusal.reason);
    return call_say(call, "peer \"%s\" is removed", call_text(call, "name"));
}
