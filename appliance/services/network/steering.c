#include "appliance/services/network/steering.h"

#include <nftables/libnftables.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/services/network/network.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/process.h"
#include "base/memory.h"

/* A part of the rules that follows the cluster. */
struct part {
    struct process nft;
    char *applied;
    char *applying;
};

static struct {
    struct process install;
    bool installed;
    struct part ctdb_peers;
    struct part copies;
    int64_t copies_generation;
    struct part blocks;
    json_t *blocks_table; /* as the rules have it */
    json_t *blocked;
} steering = {.install = {.name = "lernas-steer", .urgent = true},
              .ctdb_peers.nft = {.name = "nft", .urgent = true},
              .copies.nft = {.name = "nft", .urgent = true},
              .blocks.nft = {.name = "nft", .urgent = true}};

bool steering_ready(void)
{
    if (!steering.installed) {
        char *program = installed_path("bin/lernas-steer");

        steering.installed = process_run_once(&steering.install, COMMAND(program, "--this-is-a-head"));
        free(program);
    }
    return steering.installed;
}

static bool is_applied(const struct part *part, const char *commands)
{
    return !part->applying && part->applied && strcmp(part->applied, commands) == 0;
}

/* Frees `commands`. True once they are the last that have been carried out. */
static bool apply(struct part *part, char *commands)
{
    if (!part->applying && !is_applied(part, commands))
        part->applying = memory_copy(commands, strlen(commands) + 1);
    if (part->applying && process_run_once(&part->nft, COMMAND("nft", part->applying))) {
        free(part->applied);
        part->applied = part->applying;
        part->applying = NULL;
    }
    bool done = is_applied(part, commands);

    free(commands);
    return done;
}

bool steering_admit_to_ctdb(const json_t *addresses)
{
    char *list = value_text(addresses);
    char *commands =
        text_format("flush set ip lernas ctdb_peers; add element ip lernas ctdb_peers { %s }", list);

    free(list);
    return apply(&steering.ctdb_peers, commands);
}

static json_t *address_of(json_t *block)
{
    return json_incref(json_object_get(block, "address"));
}

bool steering_block_clients(void)
{
    json_t *table = replica_table("blocked_clients");

    if (!steering.installed || table == steering.blocks_table)
        return steering.installed;

    json_t *addresses = rows_map(table, address_of);
    char *list = value_text(addresses);
    bool applied =
        apply(&steering.blocks,
              *list ? text_format("flush set ip lernas blocked; add element ip lernas blocked { %s }", list)
                    : text_format("flush set ip lernas blocked"));

    free(list);
    json_decref(addresses);
    if (applied) {
        value_replace(&steering.blocks_table, json_incref(table));
        value_replace(&steering.blocked, rows_index(table, "address"));
    }
    return applied;
}

json_t *steering_blocked(void)
{
    return steering.blocked;
}

/* Only to heads on this one's own networks: a router would tell the client that its SYN has expired. */
void steering_copy_openings(void)
{
    if (!steering.installed || steering.copies_generation == replica_generation())
        return;

    char *commands = text_format("flush chain ip lernas copy");

    rows_for_each (head, replica_table("heads")) {
        const char *address = row_text(head, "address");
        char *so_far = commands;

        if (head_id_equal(head_of(head), replica_self()) || !*network_locate(address).interface)
            continue;
        commands = text_format("%s; add rule ip lernas copy dup to %s", so_far, address);
        free(so_far);
    }
    if (apply(&steering.copies, commands))
        steering.copies_generation = replica_generation();
}

static json_t *list_openings(void)
{
    struct nft_ctx *context = nft_ctx_new(NFT_CTX_DEFAULT);
    json_t *listing = NULL;

    nft_ctx_output_set_flags(context, NFT_CTX_OUTPUT_JSON);
    if (!nft_ctx_buffer_output(context) && !nft_run_cmd_from_buffer(context, "list set ip lernas openings"))
        listing = json_loads(nft_ctx_get_output_buffer(context), 0, NULL);
    nft_ctx_free(context);
    return listing;
}

/* libnftables-json(5) has the form of the listing. */
void steering_openings(const char *address, json_t *connections)
{
    json_t *listing = list_openings();

    rows_for_each (object, json_object_get(listing, "nftables")) {
        rows_for_each (element, json_object_get(json_object_get(object, "set"), "elem")) {
            const char *server;
            const char *client;
            json_int_t port;
            json_int_t client_port;

            if (!json_unpack(element, "{s:{s:{s:[s, I, s, I]}}}", "elem", "val", "concat", &server, &port,
                             &client, &client_port) &&
                strcmp(server, address) == 0)
                json_array_append_new(connections, json_pack("[I, s, I]", port, client, client_port));
        }
    }
    json_decref(listing);
}
