#include "appliance/admin/call/owners.h"

#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/event_loop.h"

/* A group's entry lists its members. */
enum { ENTRY_SIZE = 1 << 20 };

char *owner_look_up(bool is_group, const char *name, uint64_t *id)
{
    char *room = malloc(ENTRY_SIZE);
    struct passwd user_entry, *user = NULL;
    struct group group_entry, *group = NULL;

    if (!room)
        return NULL;
    manager_unlock();
    if (is_group && name)
        getgrnam_r(name, &group_entry, room, ENTRY_SIZE, &group);
    else if (is_group)
        getgrgid_r((gid_t)*id, &group_entry, room, ENTRY_SIZE, &group);
    else if (name)
        getpwnam_r(name, &user_entry, room, ENTRY_SIZE, &user);
    else
        getpwuid_r((uid_t)*id, &user_entry, room, ENTRY_SIZE, &user);
    manager_lock();

    char *found = NULL;

    if (user) {
        found = strdup(user->pw_name);
        *id = user->pw_uid;
    } else if (group) {
        found = strdup(group->gr_name);
        *id = group->gr_gid;
    }
    free(room);
    return found;
}

json_t *owner_name(bool group, int64_t id)
{
    char *name = owner_look_up(group, NULL, &(uint64_t){(uint64_t)id});
    json_t *text = name ? json_string(text_repair_utf8(name)) : json_sprintf("%ld", id);

    free(name);
    return text;
}

json_t *owner_name_remembered(json_t *names, bool group, int64_t id)
{
    char key[24];

    snprintf(key, sizeof key, "%s%ld", group ? "@" : "", id);
    if (!json_object_get(names, key))
        json_object_set_new(names, key, owner_name(group, id));
    return json_object_get(names, key);
}

bool owner_pass(struct call *call, json_t *request, const char *parameter)
{
    const char *word = call_text(call, parameter);
    uint64_t id = 0;

    if (!call_has(call, parameter))
        return true;
    if (!number_parse(word, UINT32_MAX - 1, &id)) {
        char *composed = name_compose(word);
        bool is_local = rows_find(call_table(call, "groups"), "name", composed);
        char *name = owner_look_up(strcmp(parameter, "group") == 0, is_local ? composed : word, &id);

        free(composed);
        if (!name)
            return call_refuse_as(call, REFUSAL_NOT_FOUND, parameter,
                                  "there is no %s \"%.255s\"; give a name or a number", parameter, word);
        free(name);
    }
    return json_object_set_new(request, parameter, json_integer((json_int_t)id)) == 0;
}
