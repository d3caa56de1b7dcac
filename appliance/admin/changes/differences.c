#include "appliance/admin/changes/differences.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/call/call.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/clients/clients.h"
#include "appliance/admin/data_services/schedules.h"
#include "appliance/config/admission.h"
#include "appliance/config/changes.h"
#include "appliance/config/ids.h"
#include "appliance/config/networks.h"
#include "appliance/config/people.h"
#include "appliance/config/samba.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"
#include "base/macros.h"

struct listing {
    struct call *call;
    const json_t *clients;
    const json_t *old_shares; /* by name, as admission.h gives them */
    const json_t *new_shares;
    json_t *counted;                 /* the shares whose clients have been counted */
    const json_t *revived[ID_KINDS]; /* by name */
    const json_t *heirs[ID_KINDS];
};

static bool is_among(const char *word, const char *const *words)
{
    for (; *words; words++)
        if (strcmp(word, *words) == 0)
            return true;
    return false;
}

#define AMONG(word, ...) is_among(word, (const char *const[]){__VA_ARGS__, NULL})

static const char *old_value(const json_t *change, const char *key)
{
    return row_text(json_object_get(change, "before"), key);
}

static const char *new_value(const json_t *change, const char *key)
{
    return row_text(json_object_get(change, "after"), key);
}

static bool becomes(const json_t *change, const char *key, const char *value)
{
    return change_touches(change, key) && strcmp(new_value(change, key), value) == 0;
}

static void write_value(FILE *out, const char *key, const char *text)
{
    char spelled[DURATION_TEXT_MAX + SIZE_TEXT_MAX];
    uint64_t number = strtoull(text, NULL, 10);

    if (!*text)
        fputs(strstr(key, "networks") ? "everyone" : "none", out);
    else if (number && (strstr(key, "every") ||
                        AMONG(key, "offset", "idle", "patience", "disk_timeout", "lockout_time")))
        fputs(duration_format(number, spelled), out);
    else if (number && (strstr(key, "size") || strcmp(key, "cap") == 0))
        fputs(size_format(number, spelled), out);
    else
        fprintf(out, strchr(text, ' ') ? "\"%s\"" : "%s", text);
}

/* A webhook's address often holds its token. */
static void write_setting(FILE *out, const json_t *change, const char *key)
{
    if (AMONG(key, "nt_hash", "password", "webhook", "ca")) {
        fprintf(out, "another %s", strcmp(key, "nt_hash") == 0 ? "password" : key);
        return;
    }
    fprintf(out, "%s from ", key);
    write_value(out, key, old_value(change, key));
    fputs(" to ", out);
    write_value(out, key, new_value(change, key));
}

static char *describe_settings(const json_t *change)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    const char *separator = "";
    const char *key;
    json_t *value;

    json_object_foreach (json_object_get(change, "after"), key, value) {
        if (change_touches(change, key)) {
            fputs(separator, out);
            write_setting(out, change, key);
            separator = ", ";
        }
    }
    fclose(out);
    return text;
}

static void tell(const struct listing *listing, enum effect_kind kind, const json_t *change, const char *what)
{
    const char *name = row_text(change, "name");

    if (*name)
        preview_add(listing->call, kind, 1, "%s \"%s\": %s", row_text(change, "kind"), name, what);
    else
        preview_add(listing->call, kind, 1, "the cluster: %s", what);
}

/* Whether `text` names something that `other` does not. */
static bool names_more(const char *text, const char *other)
{
    json_t *items = list_split(text);
    json_t *others = list_split(other);
    bool more = !list_has_all(others, items);

    json_decref(items);
    json_decref(others);
    return more;
}

/* ---- Shares ---- */

enum fate { FATE_STAYS, FATE_SHUT_OUT, FATE_READS_ONLY, FATE_CHECKED_AGAIN, FATES };

static bool turns_on(const json_t *old, const json_t *new, const char *flag)
{
    return !row_flag(old, flag) && row_flag(new, flag);
}

static bool differs(const json_t *old, const json_t *new, const char *field)
{
    return !json_equal(json_object_get(old, field), json_object_get(new, field));
}

/* What becomes of an NFS client whose terms were `old`. With the two swapped, it tells whether one gains. */
static enum fate fate_by_terms(const json_t *old, const json_t *new)
{
    if (!old)
        return FATE_STAYS;
    if (!new)
        return FATE_SHUT_OUT;
    if (turns_on(old, new, "read_only"))
        return FATE_READS_ONLY;
    if (turns_on(old, new, "root_squash") || turns_on(old, new, "all_squash") ||
        differs(old, new, "anonymous_uid") || differs(old, new, "anonymous_gid") ||
        !list_has_all(json_object_get(new, "security"), json_object_get(old, "security")))
        return FATE_CHECKED_AGAIN;
    return FATE_STAYS;
}

static bool loses_people(const json_t *old, const json_t *new, const char *field)
{
    return !list_has_all(json_object_get(new, field), json_object_get(old, field));
}

static bool gate_narrows(const json_t *old, const json_t *new)
{
    return share_is_restricted(new) &&
           (!share_is_restricted(old) || loses_people(old, new, "readers") ||
            loses_people(old, new, "writers") || (*row_text(old, "owner") && differs(old, new, "owner")));
}

static enum fate fate_of(const json_t *client, const json_t *old, const json_t *new)
{
    if (row_is(client, "protocol", "nfs")) {
        json_t *address = json_pack("[s]", row_text(client, "client"));
        enum fate fate = fate_by_terms(admission_terms(old, address), admission_terms(new, address));

        json_decref(address);
        return fate == FATE_STAYS && gate_narrows(old, new) ? FATE_CHECKED_AGAIN : fate;
    }
    if (!row_flag(new, "smb") ||
        !networks_admit(json_object_get(new, "admitted"), row_text(client, "client")))
        return FATE_SHUT_OUT;
    if (turns_on(old, new, "read_only"))
        return FATE_READS_ONLY;
    if (samba_terms_differ(old, new) || gate_narrows(old, new))
        return FATE_CHECKED_AGAIN;
    return FATE_STAYS;
}

static void count_share_clients(const struct listing *listing, const char *name)
{
    static const char *const fates[FATES] = {
        [FATE_SHUT_OUT] = "",
        [FATE_READS_ONLY] = " from writing",
        [FATE_CHECKED_AGAIN] = ", until admitted under the new settings",
    };
    const json_t *old = json_object_get(listing->old_shares, name);
    const json_t *new = json_object_get(listing->new_shares, name);
    int64_t counts[FATES] = {0};

    if (json_object_get(listing->counted, name))
        return;
    json_object_set_new(listing->counted, name, json_true());
    rows_for_each (client, listing->clients)
        if (client_matches(client, (struct client_filter){.share = name}))
            counts[fate_of(client, old, new)]++;
    for (enum fate fate = FATE_SHUT_OUT; fate < FATES; fate++)
        preview_add(listing->call, EFFECT_CUTS_OFF, counts[fate], "%ld connected client%s of share \"%s\"%s",
                    counts[fate], plural(counts[fate]), name, fates[fate]);
}

static bool gains_people(const json_t *change, const char *key)
{
    return !becomes(change, "restricted", "yes") && change_touches(change, key) &&
           names_more(new_value(change, key), old_value(change, key));
}

static bool share_opens_up(const json_t *change, const json_t *old, const json_t *new)
{
    return becomes(change, "restricted", "no") || gains_people(change, "readers") ||
           gains_people(change, "writers") || gains_people(change, "owner") ||
           becomes(change, "guest", "yes") || becomes(change, "root_squash", "no") ||
           !networks_cover(json_object_get(old, "admitted"), json_object_get(new, "admitted"));
}

/* Whoever is taken off a share is cut off, connected or not. */
static enum effect_kind weigh_share(const struct listing *listing, const json_t *change)
{
    const json_t *old = json_object_get(listing->old_shares, row_text(change, "name"));
    const json_t *new = json_object_get(listing->new_shares, row_text(change, "name"));

    if (share_opens_up(change, old, new))
        return EFFECT_ADMITS;
    return gate_narrows(old, new) ? EFFECT_CUTS_OFF : EFFECT_CHANGES;
}

/* Compares the terms of the rule's clients as a whole, whichever rule gave or gives them. `loss` continues
 * the clients' name. */
static enum effect_kind weigh_rule(const json_t *old_share, const json_t *new_share, const char *name,
                                   const char **loss)
{
    const json_t *old_rule = rows_find(json_object_get(old_share, "nfs_terms"), "name", name);
    const json_t *new_rule = rows_find(json_object_get(new_share, "nfs_terms"), "name", name);
    const json_t *clients = json_object_get(new_rule ? new_rule : old_rule, "admitted");
    const json_t *old = admission_terms(old_share, clients);
    const json_t *new = admission_terms(new_share, clients);
    enum fate fate = turns_on(old_rule, new_rule, "deny") ? FATE_SHUT_OUT : fate_by_terms(old, new);

    if (turns_on(new_rule, old_rule, "deny") || fate_by_terms(new, old) != FATE_STAYS)
        return EFFECT_ADMITS;
    if (fate == FATE_READS_ONLY)
        *loss = " from writing";
    else if (fate == FATE_CHECKED_AGAIN)
        *loss = " from its former ids or security";
    return fate == FATE_STAYS ? EFFECT_CHANGES : EFFECT_CUTS_OFF;
}

static void list_rule(const struct listing *listing, const json_t *change)
{
    const char *name = row_text(change, "name");
    char *share = text_format("%.*s", (int)strcspn(name, ":"), name);
    const json_t *old = json_object_get(listing->old_shares, share);
    const json_t *new = json_object_get(listing->new_shares, share);
    char *settings = describe_settings(change);
    const char *what = json_object_get(change, "after") ? settings : "removed";
    const char *loss = "";
    enum effect_kind kind = old && new ? weigh_rule(old, new, name, &loss) : EFFECT_CHANGES;

    preview_add(listing->call, kind, 1, "%s%s in share \"%s\": NFS rule %s", name + strlen(share) + 1, loss,
                share, json_object_get(change, "before") ? what : "added");
    count_share_clients(listing, share);
    free(settings);
    free(share);
}

/* ---- Blocks ---- */

static void list_block(const struct listing *listing, const json_t *change)
{
    const char *address = row_text(change, "name");

    if (!json_object_get(change, "before"))
        preview_add(listing->call, EFFECT_CUTS_OFF, 1, "%s from every share", address);
    else if (!json_object_get(change, "after"))
        preview_add(listing->call, EFFECT_ADMITS, 1, "%s to the shares again", address);
    else
        tell(listing, EFFECT_CHANGES, change, "another comment");
}

/* ---- Every kind ---- */

static void list_addition(const struct listing *listing, const json_t *change)
{
    bool is_user = row_is(change, "kind", "user");
    enum id_kind kind = is_user ? ID_USER : ID_GROUP;
    bool has_id = is_user || row_is(change, "kind", "group");
    const json_t *heir = has_id ? json_object_get(listing->heirs[kind], row_text(change, "name")) : NULL;

    if (heir) {
        char *what = text_format("added, with the files of \"%s\"", row_text(heir, "former"));

        tell(listing, EFFECT_ADMITS, change, what);
        free(what);
    } else if (has_id && json_object_get(listing->revived[kind], row_text(change, "name"))) {
        tell(listing, EFFECT_ADMITS, change, "revived, having been deleted");
    } else if (row_is(change, "kind", "share") && !*new_value(change, "networks") &&
               !share_is_restricted(json_object_get(listing->new_shares, row_text(change, "name")))) {
        tell(listing, EFFECT_CHANGES, change, "added, for clients on every network");
    } else {
        tell(listing, EFFECT_CHANGES, change, "added");
    }
}

static void list_removal(const struct listing *listing, const json_t *change)
{
    const char *kind = row_text(change, "kind");

    if (AMONG(kind, "share", "user", "group"))
        tell(listing, EFFECT_CUTS_OFF, change, "removed; its files stay");
    else
        tell(listing, AMONG(kind, "address", "alert", "syslog") ? EFFECT_CUTS_OFF : EFFECT_CHANGES, change,
             "removed");
}

static bool ends_sessions(const json_t *change)
{
    return !json_object_get(change, "after") || change_touches(change, "uid") ||
           becomes(change, "disabled", "yes") ||
           names_more(old_value(change, "groups"), new_value(change, "groups"));
}

static enum effect_kind weigh(const struct listing *listing, const json_t *change)
{
    if (row_is(change, "kind", "share"))
        return weigh_share(listing, change);
    if (gains_people(change, "administrators") || gains_people(change, "backup_operators"))
        return EFFECT_ADMITS;
    if (ends_sessions(change) || change_touches(change, "nt_hash") || change_touches(change, "gid"))
        return EFFECT_CUTS_OFF;
    return change_touches(change, "groups") || change_touches(change, "disabled") ? EFFECT_ADMITS
                                                                                  : EFFECT_CHANGES;
}

static void count_clients(const struct listing *listing, const json_t *change)
{
    const char *name = row_text(change, "name");
    struct client_filter filter = {.address = name};
    int64_t count = 0;

    if (row_is(change, "kind", "user") && becomes(change, "disabled", "yes"))
        filter = (struct client_filter){.user = name};
    else if (row_is(change, "kind", "user") && ends_sessions(change))
        filter = (struct client_filter){.user = name, .protocol = "smb"};
    else if (!row_is(change, "kind", "address") || json_object_get(change, "after"))
        return;
    rows_for_each (client, listing->clients)
        if (client_matches(client, filter))
            count++;
    preview_add(listing->call, EFFECT_CUTS_OFF, count, "%ld connected client%s of %s \"%s\"", count,
                plural(count), row_text(change, "kind"), name);
}

static void list_change(const struct listing *listing, const json_t *change)
{
    if (!json_object_get(change, "before")) {
        list_addition(listing, change);
        return;
    }
    if (json_object_get(change, "after")) {
        char *settings = describe_settings(change);

        tell(listing, weigh(listing, change), change, settings);
        free(settings);
    } else {
        list_removal(listing, change);
    }
    if (row_is(change, "kind", "share"))
        count_share_clients(listing, row_text(change, "name"));
    else
        count_clients(listing, change);
}

static void respell(const json_t *rows, const char *field, const char *old, const char *new)
{
    rows_for_each (row, rows)
        if (row_is(row, field, old))
            json_object_set_new(row, field, json_string(new));
}

static void rename_share(json_t *settings, const char *old, const char *new)
{
    rows_for_each (rule, json_object_get(settings, "export_rules"))
        if (row_is(rule, "share", old))
            json_object_set_new(rule, "name", json_sprintf("%s:%s", new, row_text(rule, "clients")));
    respell(json_object_get(settings, "export_rules"), "share", old, new);
    respell(json_object_get(settings, "schedules"), "share", old, new);
    respell(json_object_get(settings, "tier_policies"), "share", old, new);
    respell(json_object_get(settings, "shares"), "name", old, new);
}

/* Lists the shares that get another name. Returns the settings in force, with those names. */
static const json_t *list_renames(struct call *call, const json_t *settings)
{
    const json_t *known = config_keep(call->config, rows_index(call_table(call, "shares"), "name"));
    json_t *renamed = NULL;

    rows_for_each (share, json_object_get(settings, "shares")) {
        const char *name = row_text(share, "name");
        const json_t *old =
            json_object_get(known, name)
                ? NULL
                : rows_find_number(call_table(call, "shares"), "export_id", row_number(share, "export_id"));

        if (!old)
            continue;
        if (!renamed)
            renamed = config_keep(call->config, json_deep_copy(call->settings));
        rename_share(renamed, row_text(old, "name"), name);
        preview_add(call, EFFECT_CHANGES, 1, "the name of share \"%s\" to \"%s\"", row_text(old, "name"),
                    name);
    }
    return renamed ? renamed : call->settings;
}

static json_t *changes_of(const json_t *old_settings, const json_t *settings)
{
    json_t *before = state_of(old_settings);
    json_t *after = state_of(settings);
    json_t *changes = changes_between(before, after);

    json_decref(before);
    json_decref(after);
    return changes;
}

static json_t *shares_by_name(const struct call *call, const json_t *settings)
{
    return config_keep(call->config,
                       rows_index(config_keep(call->config, admission_of_shares(settings)), "name"));
}

void differences_list(struct call *call)
{
    struct listing listing = {call, .clients = clients_connected(call)};

    manager_unlock();

    json_t *settings = config_keep(call->config, config_settings(call->config));
    const json_t *old_settings = list_renames(call, settings);
    json_t *changes = changes_of(old_settings, settings);

    listing.old_shares = shares_by_name(call, old_settings);
    listing.new_shares = shares_by_name(call, settings);
    listing.counted = config_keep(call->config, json_object());
    for (enum id_kind kind = 0; kind < ID_KINDS; kind++) {
        listing.revived[kind] =
            config_keep(call->config, rows_index(ids_revived(call->config, kind), "name"));
        listing.heirs[kind] =
            config_keep(call->config, rows_index(ids_inherited(call->config, kind), "name"));
    }
    rows_for_each (change, changes) {
        if (row_is(change, "kind", "export"))
            list_rule(&listing, change);
        else if (row_is(change, "kind", "block"))
            list_block(&listing, change);
        else
            list_change(&listing, change);
    }
    json_decref(changes);
    manager_lock();
}

static bool preview_tree(struct call *call, const json_t *share)
{
    const char *name = row_text(share, "name");
    const json_t *tree = call_show_share(call, share);
    int64_t files = trees_count_files(tree);

    if (!tree && call->error != -ENOENT)
        return false;
    if (!tree && call_has(call, "generation"))
        return preview_add(call, EFFECT_CHANGES, 1,
                           "share \"%s\": comes back empty, as its files were deleted", name);
    return preview_add(call, EFFECT_ADMITS, files, "clients to the %ld file%s that share \"%s\" held before",
                       files, plural(files), name);
}

bool differences_preview_files(struct call *call)
{
    json_t *shares = trees_wanted(call);

    if (!schedules_preview_changes(call))
        return false;
    rows_for_each (share, shares)
        if (!preview_tree(call, share))
            return false;
    return true;
}
