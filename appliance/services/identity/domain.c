#include "appliance/services/identity/domain.h"

#include <errno.h>
#include <sched.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/protocol/local_socket.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/smb/smb.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"
#include "base/memory.h"

#define WINBINDD_SOCKET "/run/samba/winbindd/pipe"
#define START_TIME (15 * SECOND)
/* Before it listens, smbd asks winbindd for ids, and winbindd must first find a controller. */
#define SMBD_START_TIME (45 * SECOND)

static const char DIRECTORY[] = DOMAIN_DIRECTORY;

static const struct {
    const char *column;
    const char *file;
} secrets[] = {{"secrets", "secrets.tdb"}, {"keytab", "keytab"}};

static struct {
    struct process winbindd;
    char *program;
    json_t *joined; /* the table, as this head's files have it */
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

/* smbd and winbindd each write to their own copy of secrets.tdb. Ganesha reads the keytab at the top. */
static void replace_files(const json_t *row)
{
    static const char *const directories[] = {DIRECTORY, DOMAIN_DIRECTORY "/smbd",
                                              DOMAIN_DIRECTORY "/winbindd"};

    directory_remove(DIRECTORY);
    for (size_t i = 0; row && i < COUNT_OF(directories); i++) {
        int error = domain_write_files(row, directories[i]);

        if (error)
            log_error("%s cannot be written: %s", directories[i], strerror(-error));
    }
    if (row) {
        directory_make("/run/samba", 0755);
        render_file("winbindd.conf", DOMAIN_DIRECTORY "/winbindd.conf", NULL);
    }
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
    domain.just_changed = !is_current() && domain_stop();
    if (domain.just_changed) {
        value_replace(&domain.joined, json_incref(json_object_get(render_variables(), "domains")));
        replace_files(json_array_get(domain.joined, 0));
        domain.changed_at = monotonic_now();
        domain.smb_was_ready = smb_ready();
    }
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
    if (json_array_size(domain.joined))
        reports_add_service(report, &domain.winbindd);
}
