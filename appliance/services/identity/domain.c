#include "appliance/services/identity/domain.h"

#include <errno.h>
#include <sched.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "appliance/config/domain_rules.h"
#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/protocol/local_socket.h"
#include "appliance/services/identity/secrets.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/smb/smb.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/memory.h"

#define WINBINDD_SOCKET "/run/samba/winbindd/pipe"
#define SMBD_DIRECTORY DOMAIN_DIRECTORY "/smbd"
#define WINBINDD_DIRECTORY DOMAIN_DIRECTORY "/winbindd"
#define START_TIME (15 * SECOND)
/* Before it listens, smbd asks winbindd for ids, and winbindd must first find a controller. */
#define SMBD_START_TIME (45 * SECOND)

static const char DIRECTORY[] = DOMAIN_DIRECTORY;

static const struct {
    const char *column;
    const char *file;
    bool optional;
} secrets[] = {
    {"secrets", "secrets.tdb", false}, {"keytab", "keytab", false}, {"next_secrets", "next.tdb", true}};

static struct {
    struct process winbindd;
    char *program;
    json_t *joined; /* the table, as this head's files have it */
    json_t *fingerprint;
    bool just_changed;
    bool answers;
    bool smb_was_ready;
    bool was_known; /* who the users are, at some time since the manager started */
    uint64_t changed_at;
} domain = {.winbindd = {.name = "winbindd", .namespaces = CLONE_NEWNS | CLONE_NEWPID}};

static int save(const char *directory, const char *name, const void *data, size_t size)
{
    char *path = text_format("%s/%s", directory, name);
    int error = file_save(path, data, size, 0600);

    free(path);
    return error;
}

static char *load(const char *directory, const char *name, size_t *size)
{
    char *path = text_format("%s/%s", directory, name);
    char *data = file_read(path, size);

    free(path);
    return data;
}

static int write_secret(const char *directory, const char *name, const char *base64)
{
    size_t size = strlen(base64);
    unsigned char *data = memory_new(size + 1);
    int error = sodium_base642bin(data, size, base64, size, NULL, &size, NULL, sodium_base64_VARIANT_ORIGINAL)
                    ? -EINVAL
                    : save(directory, name, data, size);

    free(data);
    return error;
}

static int write_name_servers(const char *directory, const json_t *servers)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    rows_for_each (server, servers)
        fprintf(out, "nameserver %s\n", json_string_value(server));
    fclose(out);

    int error = save(directory, "resolv.conf", text, size);

    free(text);
    return error;
}

int domain_write_files(const json_t *row, const char *directory)
{
    int error = directory_make(directory, 0700);

    for (size_t i = 0; i < COUNT_OF(secrets) && !error; i++)
        if (*row_text(row, secrets[i].column))
            error = write_secret(directory, secrets[i].file, row_text(row, secrets[i].column));
    return error ? error : write_name_servers(directory, json_object_get(row, "dns"));
}

int domain_read_files(json_t *row, const char *directory)
{
    for (size_t i = 0; i < COUNT_OF(secrets); i++) {
        size_t size;
        char *data = load(directory, secrets[i].file, &size);

        if (!data && errno == ENOENT && secrets[i].optional)
            continue;
        if (!data)
            return -errno;

        size_t room = sodium_base64_encoded_len(size, sodium_base64_VARIANT_ORIGINAL);
        char *text = sodium_bin2base64(memory_new(room), room, (unsigned char *)data, size,
                                       sodium_base64_VARIANT_ORIGINAL);

        json_object_set_new(row, secrets[i].column, json_string(text));
        free(text);
        free(data);
    }

    char *workgroup = load(directory, "workgroup", NULL);
    int error = workgroup && !json_object_set_new(row, "workgroup", json_string(workgroup)) ? 0 : -EINVAL;

    free(workgroup);
    return error;
}

json_t *domain_fingerprint(const json_t *row)
{
    unsigned char hash[crypto_generichash_BYTES_MIN];
    char text[2 * sizeof hash + 1];
    char *both = text_format("%s %s", row_text(row, "secrets"), row_text(row, "next_secrets"));

    crypto_generichash(hash, sizeof hash, (unsigned char *)both, strlen(both), NULL, 0);
    free(both);
    return json_string(sodium_bin2hex(text, sizeof text, hash, sizeof hash));
}

/* DOMAIN4. Samba reads its secrets for each login and each connection to a controller. */
static bool install_secrets(const json_t *row, const char *directory)
{
    bool unconfirmed = *row_text(row, "next_secrets");
    char *target = text_format("%s/secrets.tdb", directory);
    bool done = secrets_install(unconfirmed ? DOMAIN_DIRECTORY "/next.tdb" : DOMAIN_DIRECTORY "/secrets.tdb",
                                target, unconfirmed);

    if (!done)
        log_error("%s cannot be given the computer's password", target);
    free(target);
    return done;
}

/* Ganesha reads the keytab at the top whenever a client comes. */
static bool write_originals(const json_t *row)
{
    int error = domain_write_files(row, DIRECTORY);

    if (error)
        log_error("%s cannot be written: %s", DIRECTORY, strerror(-error));
    return !error;
}

/* smbd and winbindd each write to their own copy of secrets.tdb. */
static bool renew_directory(const json_t *row, const char *directory)
{
    directory_remove(directory);

    int error = directory_make(directory, 0700);

    if (!error)
        error = write_secret(directory, "secrets.tdb", row_text(row, "secrets"));
    if (error)
        log_error("%s cannot be written: %s", directory, strerror(-error));
    return !error && install_secrets(row, directory);
}

static void write_trusts(const json_t *trusts)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    if (json_array_size(trusts))
        fprintf(out, "minvalue:%d rangesize:%d maxranges:%d\n", TRUST_ID_LOWEST, TRUST_IDS, TRUST_MAX);
    rows_for_each (trust, trusts)
        fprintf(out, "%ld %s\n", (row_number(trust, "first_id") - TRUST_ID_LOWEST) / TRUST_IDS,
                row_text(trust, "sid"));
    fclose(out);
    render_text(DOMAIN_DIRECTORY "/trusts", text, 0600);
    free(text);
}

/* Its caches go too: they remember who had no id. */
static bool renew_winbindd(const json_t *row)
{
    const json_t *trusts = json_object_get(row, "trusts");
    json_t *ranges = json_array_size(trusts) ? json_pack("{s:i, s:i, s:i}", "first_id", TRUST_ID_LOWEST,
                                                         "last_id", TRUST_ID_HIGHEST, "ids", TRUST_IDS)
                                             : json_null();

    directory_make("/run/samba", 0755);
    write_trusts(trusts);
    render_file("winbindd.conf", DOMAIN_DIRECTORY "/winbindd.conf", json_pack("{s:o}", "trusted", ranges));
    return renew_directory(row, WINBINDD_DIRECTORY);
}

static bool replace_files(const json_t *row)
{
    directory_remove(DIRECTORY);
    return !row || (write_originals(row) && renew_directory(row, SMBD_DIRECTORY) && renew_winbindd(row));
}

static bool same_in(const json_t *old, const json_t *row, const char *column)
{
    return json_equal(json_object_get(old, column), json_object_get(row, column));
}

/* Whether `row` is the membership of `old`, at most one password on. A head that has missed more was out of
 * the quorum, and has no clients to spare. */
static bool continues(const json_t *old, const json_t *row)
{
    return same_in(old, row, "secrets") ||
           (row && old && row_is(old, "next_secrets", row_text(row, "secrets")));
}

static bool update_secrets(const json_t *old, const json_t *row)
{
    if (same_in(old, row, "secrets") && same_in(old, row, "next_secrets"))
        return true;
    return write_originals(row) && install_secrets(row, SMBD_DIRECTORY) &&
           install_secrets(row, WINBINDD_DIRECTORY);
}

/* A join or a leave restarts smbd and winbindd; a trusted domain, only winbindd; a password, neither. */
static void take_up(json_t *table)
{
    const json_t *old = json_array_get(domain.joined, 0);
    const json_t *row = json_array_get(table, 0);
    bool afresh = !continues(old, row) || !update_secrets(old, row);
    bool written = true;

    if (afresh || !same_in(old, row, "trusts")) {
        if (!domain_stop())
            return;
        written = afresh ? replace_files(row) : renew_winbindd(row);
        domain.just_changed = afresh;
        domain.changed_at = monotonic_now();
        domain.smb_was_ready = smb_ready();
    }
    value_replace(&domain.fingerprint, written ? domain_fingerprint(row) : json_string(""));
    value_replace(&domain.joined, json_incref(table));
}

static bool winbindd_answers(void)
{
    int probe = local_socket_connect(WINBINDD_SOCKET, SOCK_NONBLOCK);

    if (probe >= 0)
        close(probe);
    return probe >= 0;
}

static void keep_winbindd(void)
{
    if (!domain.program)
        domain.program = installed_path("bin/lernas-domain");
    if (!domain.winbindd.pid)
        domain.answers = false;
    process_keep_running(&domain.winbindd, COMMAND(domain.program, "serve", DIRECTORY));
    domain.answers = domain.answers || winbindd_answers();
}

static bool is_current(void)
{
    return json_equal(domain.joined, json_object_get(render_variables(), "domains"));
}

static bool winbindd_is_starting(void)
{
    return json_array_size(domain.joined) && !domain.answers &&
           monotonic_now() < domain.changed_at + START_TIME;
}

void domain_reconcile(void)
{
    domain.just_changed = false;
    if (!is_current())
        take_up(json_object_get(render_variables(), "domains"));
    if (is_current() && json_array_size(domain.joined))
        keep_winbindd();
    domain.was_known |= is_current() && !winbindd_is_starting();
}

bool domain_stop(void)
{
    domain.answers = false;
    return process_stop(&domain.winbindd, 0);
}

bool domain_just_changed(void)
{
    return domain.just_changed;
}

bool domain_awaited(void)
{
    return !domain.was_known;
}

bool domain_configured(void)
{
    bool smbd_is_restarting =
        domain.smb_was_ready && !smb_ready() && monotonic_now() < domain.changed_at + SMBD_START_TIME;

    return is_current() && !winbindd_is_starting() && !smbd_is_restarting;
}

void domain_report(json_t *report)
{
    json_object_set(report, "domain_keys", domain.fingerprint ? domain.fingerprint : json_null());
    if (json_array_size(domain.joined))
        reports_add_service(report, &domain.winbindd);
}
