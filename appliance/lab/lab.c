#include "appliance/lab/lab.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "base/ids.h"
#include "base/macros.h"
#include "base/text.h"

#define PLAN_FILE "lab.json"

/* Each head has its own of these, so it could not see a lab that is kept there. */
static const char *const hidden_places[] = {"/run/", "/dev/shm/", "/var/log/", "/etc/"};

static bool load_plan(struct lab *lab)
{
    char *path = text_format("%s/" PLAN_FILE, lab->directory);
    char *text = file_read(path, NULL);
    bool ok = true;

    value_replace(&lab->plan, text ? json_loads(text, 0, NULL) : NULL);
    if (!text && errno != ENOENT)
        ok = lab_refuse(lab, "%s cannot be read: %s", path, strerror(errno));
    else if (text && (!lab_head_count(lab) || lab_head_count(lab) > HEAD_MAX))
        ok = lab_refuse(lab, "%s cannot be read: it is not a lab's", path);
    free(text);
    free(path);
    return ok;
}

static void choose_names(struct lab *lab)
{
    uint8_t hash[crypto_generichash_BYTES_MIN];

    crypto_generichash(hash, sizeof hash, (const uint8_t *)lab->directory, strlen(lab->directory), NULL, 0);
    snprintf(lab->name, sizeof lab->name, "lernas-%02x%02x%02x%02x", hash[0], hash[1], hash[2], hash[3]);
    snprintf(lab->switch_netns, sizeof lab->switch_netns, "%s-switch", lab->name);
    snprintf(lab->client_netns, sizeof lab->client_netns, "%s-client", lab->name);
}

static bool check_place(struct lab *lab)
{
    for (size_t i = 0; i < COUNT_OF(hidden_places); i++)
        if (begins(lab->directory, hidden_places[i]))
            return lab_refuse(lab, "a lab cannot be kept under %s; set LERNAS_LAB to another place",
                              hidden_places[i]);
    if (strpbrk(lab->directory, ",*?[\\\n"))
        return lab_refuse(lab, "%s: a lab's path cannot hold , * ? [ or \\", lab->directory);
    return true;
}

bool lab_open_at(struct lab *lab, const char *directory, bool create)
{
    *lab = (struct lab){.lock = -1};
    if (geteuid() != 0)
        return lab_refuse(lab, "a lab is made of namespaces and control groups, so this needs root");

    int error = create ? directory_make(directory, 0755) : 0;

    if (error)
        return lab_refuse(lab, "%s cannot be made: %s", directory, strerror(-error));
    /* A lab whose directory has been deleted can still be stopped. */
    lab->directory = realpath(directory, NULL);
    if (!lab->directory)
        lab->directory = text_format("%s", directory);
    choose_names(lab);
    return (!create || check_place(lab)) && load_plan(lab);
}

bool lab_open(struct lab *lab, bool create)
{
    const char *chosen = getenv("LERNAS_LAB");

    return lab_open_at(lab, chosen && *chosen ? chosen : LAB_DEFAULT_DIRECTORY, create);
}

void lab_close(struct lab *lab)
{
    if (lab->lock >= 0)
        close(lab->lock);
    json_decref(lab->plan);
    free(lab->directory);
}

bool lab_lock(struct lab *lab)
{
    lab->lock = open(lab->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (lab->lock >= 0)
        flock(lab->lock, LOCK_EX);
    return load_plan(lab);
}

bool lab_save(struct lab *lab)
{
    char *path = text_format("%s/" PLAN_FILE, lab->directory);
    char *text = json_dumps(lab->plan, JSON_INDENT(2));
    int error = file_save(path, text, strlen(text), 0600);

    free(text);
    free(path);
    return !error || lab_refuse(lab, "%s cannot be written: %s", lab->directory, strerror(-error));
}

/* What a lab of so many heads puts in its directory. The plan is last, so that an erasure can be done again.
 */
static json_t *entries_of(const struct lab *lab, unsigned heads)
{
    json_t *entries = json_pack("[s]", "disks");

    for (unsigned number = 1; number <= heads; number++) {
        struct lab_head head = lab_head(lab, number);

        json_array_append_new(entries, json_string(head.name));
    }
    json_array_append_new(entries, json_string(PLAN_FILE));
    return entries;
}

bool lab_erase(struct lab *lab)
{
    json_t *entries = entries_of(lab, lab_head_count(lab));
    bool ok = true;

    rows_for_each (entry, entries) {
        char *path = text_format("%s/%s", lab->directory, json_string_value(entry));
        int error = ok ? directory_remove(path) : 0;

        if (error)
            ok = lab_refuse(lab, "%s cannot be removed: %s", path, strerror(-error));
        free(path);
    }
    json_decref(entries);
    value_replace(&lab->plan, NULL);
    return ok;
}

const char *lab_stranger(const struct lab *lab)
{
    static json_t *entries;
    const char *stranger = NULL;

    value_replace(&entries, entries_of(lab, HEAD_MAX));
    rows_for_each (entry, entries) {
        char *path = text_format("%s/%s", lab->directory, json_string_value(entry));

        if (faccessat(AT_FDCWD, path, F_OK, AT_SYMLINK_NOFOLLOW) == 0)
            stranger = json_string_value(entry);
        free(path);
    }
    return stranger;
}

unsigned lab_head_count(const struct lab *lab)
{
    return (unsigned)row_number(lab->plan, "heads");
}

unsigned lab_site(const struct lab *lab)
{
    return (unsigned)row_number(lab->plan, "site");
}

struct lab_head lab_head(const struct lab *lab, unsigned number)
{
    uint8_t site = (uint8_t)lab_site(lab);
    struct lab_head head = {.number = number};

    snprintf(head.name, sizeof head.name, "head%u", number);
    snprintf(head.address, sizeof head.address, "198.18.%u.%u", site, (uint8_t)(10 + number));
    snprintf(head.vip, sizeof head.vip, "198.18.%u.%u", site, (uint8_t)(100 + number));
    return head;
}

bool lab_find_head(struct lab *lab, const char *name, struct lab_head *head)
{
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        *head = lab_head(lab, number);
        if (strcmp(head->name, name) == 0)
            return true;
    }
    return lab_refuse(lab, "the lab has no \"%.80s\"; its heads are head1 to head%u", name,
                      lab_head_count(lab));
}

json_t *lab_disks(const struct lab *lab)
{
    json_t *disks = json_array();

    for (int64_t number = 1; number <= row_number(lab->plan, "disks"); number++)
        json_array_append_new(disks, json_sprintf("%s/disks/disk%ld", lab->directory, number));
    return disks;
}
