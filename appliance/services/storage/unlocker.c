#include "appliance/services/storage/unlocker.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/unlocked.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/arguments.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "base/text.h"

#define ORDERS_FILE RUN_DIRECTORY "/unlocker.json"
#define PATIENCE (15 * SECOND)

enum { KEY_LENGTH = 2 * crypto_hash_sha256_BYTES };

struct wrapped {
    uint8_t nonce[crypto_secretbox_NONCEBYTES];
    uint8_t box[crypto_secretbox_MACBYTES + KEY_LENGTH];
};

static void on_output(struct process *process, const char *line);

static struct {
    struct process process;
    json_t *offers;
    json_t *settings; /* from which the orders were made */
    json_t *orders;   /* without their serial; NULL while there is no key */
    int64_t serial;
    int64_t settled;
    uint64_t ordered_at;
} unlocker = {.process = {"unlocker", .on_output = on_output}};

/* ---- Keys ---- */

static void derive_wrapping_key(uint8_t key[crypto_secretbox_KEYBYTES])
{
    crypto_kdf_derive_from_key(key, crypto_secretbox_KEYBYTES, 1, "volumes_", replica_key());
}

json_t *unlocker_wrap(const char *key)
{
    uint8_t wrapping[crypto_secretbox_KEYBYTES];
    struct wrapped wrapped;
    char text[2 * sizeof wrapped + 1];

    derive_wrapping_key(wrapping);
    randombytes_buf(wrapped.nonce, sizeof wrapped.nonce);
    crypto_secretbox_easy(wrapped.box, (const uint8_t *)key, KEY_LENGTH, wrapped.nonce, wrapping);
    return json_string(sodium_bin2hex(text, sizeof text, (const uint8_t *)&wrapped, sizeof wrapped));
}

json_t *unlocker_unwrap(const json_t *row)
{
    const char *text = row_text(row, "wrapped");
    uint8_t wrapping[crypto_secretbox_KEYBYTES];
    struct wrapped wrapped = {0};
    char key[KEY_LENGTH];

    derive_wrapping_key(wrapping);
    if (sodium_hex2bin((uint8_t *)&wrapped, sizeof wrapped, text, strlen(text), NULL, NULL, NULL) ||
        crypto_secretbox_open_easy((uint8_t *)key, wrapped.box, sizeof wrapped.box, wrapped.nonce, wrapping))
        return NULL;
    return json_stringn(key, sizeof key);
}

json_t *unlocker_keys_of(const json_t *settings, const char *filesystem_id)
{
    json_t *keys = json_array();

    rows_for_each (row, json_object_get(settings, "volume_keys"))
        if (row_is(row, "filesystem", filesystem_id))
            json_array_insert_new(keys, 0, unlocker_unwrap(row));
    return keys;
}

/* ---- lernas-crypt ---- */

static void on_output(struct process *process, const char *line)
{
    (void)process;
    if (begins(line, SETTLED_LINE))
        unlocker.settled = strtol(line + strlen(SETTLED_LINE), NULL, 10);
}

static json_t *make_orders(void)
{
    json_t *keys = json_array();
    json_t *patterns = json_array();

    rows_for_each (row, replica_table("volume_keys"))
        json_array_append_new(keys, unlocker_unwrap(row));
    json_array_extend(patterns, json_object_get(replica_table("cluster"), "disk_patterns"));
    rows_for_each (offer, unlocker.offers) {
        json_array_extend(keys, json_object_get(offer, "keys"));
        json_array_extend(patterns, json_object_get(offer, "patterns"));
    }

    json_t *orders = json_pack("{s:o, s:o}", "keys", keys, "patterns", patterns);

    if (!json_array_size(keys))
        value_replace(&orders, NULL);
    return orders;
}

static bool write_orders(void)
{
    json_t *orders = json_pack("{s:I}", "serial", (json_int_t)++unlocker.serial);

    json_object_update(orders, unlocker.orders);

    char *text = json_dumps(orders, 0);
    int written = file_update(ORDERS_FILE, text, 0600);

    unlocker.ordered_at = monotonic_now();
    free(text);
    json_decref(orders);
    return written >= 0;
}

static void renew_orders(void)
{
    json_t *orders = make_orders();
    bool changed = !json_equal(orders, unlocker.orders);

    value_replace(&unlocker.settings, json_incref(replica_settings()));
    value_replace(&unlocker.orders, orders);
    if (!orders) {
        unlink(ORDERS_FILE);
        directory_remove(UNLOCKED_DIRECTORY);
    } else if (changed && !write_orders()) {
        value_replace(&unlocker.settings, NULL);
        value_replace(&unlocker.orders, json_object());
    }
}

void unlocker_reconcile(void)
{
    if (unlocker.settings != replica_settings())
        renew_orders();
    if (!unlocker.orders)
        process_stop(&unlocker.process, 0);
    else if (!unlocker.process.pid)
        arguments_run(process_keep_running, &unlocker.process,
                      json_pack("[o, s, s]", arguments_program("lernas-crypt"), "watch", ORDERS_FILE));
}

bool unlocker_settled(void)
{
    return !unlocker.orders || unlocker.settled == unlocker.serial ||
           monotonic_now() > unlocker.ordered_at + PATIENCE;
}

void unlocker_report(json_t *report)
{
    if (unlocker.orders)
        reports_add_service(report, &unlocker.process);
}

/* ---- For operations ---- */

void unlocker_offer(json_t *offer)
{
    if (!unlocker.offers)
        unlocker.offers = json_array();
    json_array_append(unlocker.offers, offer);
    renew_orders();
    event_loop_wake();
    while (!unlocker_settled())
        event_loop_await(monotonic_now() + PATIENCE);
}

void unlocker_withdraw(json_t *offer)
{
    rows_for_each (each, unlocker.offers)
        if (each == offer)
            json_array_remove(unlocker.offers, each_index);
    renew_orders();
}

bool unlocker_await(const char *disk, bool unlocked)
{
    uint64_t deadline = monotonic_now() + PATIENCE;

    if (unlocked && unlocker.orders)
        write_orders();
    while (unlocked_has(disk) != unlocked)
        if (!event_loop_await(deadline))
            return false;
    return true;
}
