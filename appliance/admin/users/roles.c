#include "appliance/admin/users/roles.h"

#include <stdlib.h>

#include "appliance/admin/call/preview.h"
#include "appliance/config/people.h"
#include "appliance/config/text.h"

struct leaver {
    struct call *call;
    char *person; /* as people.h writes it */
    char *title;  /* as a message does */
};

static bool has_others(const json_t *list, const char *person)
{
    return json_array_size(list) > (list_has(list, person) ? 1U : 0U);
}

static const char *aftermath(const json_t *share, const char *person)
{
    bool keeps_owner = *row_text(share, "owner") && !row_is(share, "owner", person);

    if (keeps_owner)
        return "";
    if (share_is_restricted(share) && !has_others(json_object_get(share, "writers"), person))
        return has_others(json_object_get(share, "readers"), person) ? "; that leaves it only readers"
                                                                     : "; that leaves nobody who gets in";
    return row_flag(share, "drop_folder") ? "; that leaves no owner to collect what is dropped there" : "";
}

static void preview_share(const struct leaver *leaver, const json_t *share)
{
    json_t *roles = config_keep(leaver->call->config, json_array());

    if (list_has(json_object_get(share, "readers"), leaver->person))
        json_array_append_new(roles, json_string("reader"));
    if (list_has(json_object_get(share, "writers"), leaver->person))
        json_array_append_new(roles, json_string("writer"));
    if (row_is(share, "owner", leaver->person))
        json_array_append_new(roles, json_string("owner"));

    char *text = value_text(roles);

    preview_add(leaver->call, EFFECT_CUTS_OFF, *text != '\0', "%s as %s of share \"%s\"%s", leaver->title,
                text, row_text(share, "name"), aftermath(share, leaver->person));
    free(text);
}

static void preview_privilege(const struct leaver *leaver, const char *column, const char *holders)
{
    const json_t *list = json_object_get(call_table(leaver->call, "cluster"), column);

    preview_add(leaver->call, EFFECT_CUTS_OFF, list_has(list, leaver->person), "%s from the cluster's %s%s",
                leaver->title, holders, has_others(list, leaver->person) ? "" : "; that leaves none");
}

bool roles_preview_loss(struct call *call, enum id_kind kind)
{
    const char *name = call_text(call, "name");
    struct leaver leaver = {call, text_format("%s%s", kind == ID_GROUP ? "@" : "", name),
                            text_format("%s \"%s\"", id_words[kind].owner, name)};

    preview_privilege(&leaver, "administrators", "administrators");
    preview_privilege(&leaver, "backup_operators", "backup operators");
    rows_for_each (share, call_table(call, "shares"))
        if (!row_flag(share, "deleting"))
            preview_share(&leaver, share);
    free(leaver.person);
    free(leaver.title);
    return true;
}
