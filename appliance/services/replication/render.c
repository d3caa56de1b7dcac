#include "appliance/services/replication/render.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/admission.h"
#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/people.h"
#include "appliance/config/template.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/gates.h"
#include "appliance/services/replication/replica.h"
#include "base/log.h"
#include "lernas.h"

static struct {
    json_t *settings;
    json_t *filesystems;
    json_t *variables;
    uint64_t version;
} rendered;

static json_t *installed(const char *relative)
{
    char *path = installed_path(relative);
    json_t *value = json_string(path);

    free(path);
    return value;
}

/* lernasd can guard a share only by the id of its tree. */
static bool is_served(const json_t *share)
{
    return !row_flag(share, "deleting") && list_has(rendered.filesystems, row_text(share, "filesystem")) &&
           (!share_has_gate(share) || row_number(share, "tree"));
}

static json_t *served_shares(void)
{
    json_t *all = admission_of_shares(rendered.settings);
    json_t *shares = json_array();

    rows_for_each (share, all)
        if (is_served(share))
            json_array_append(shares, share);
    json_decref(all);
    value_replace(&shares, gates_annotate(rendered.settings, shares));
    return shares;
}

void render_reconcile(const json_t *filesystems)
{
    if (rendered.settings == replica_settings() && json_equal(rendered.filesystems, filesystems))
        return;
    value_replace(&rendered.settings, json_incref(replica_settings()));
    value_replace(&rendered.filesystems, json_deep_copy(filesystems));

    json_t *variables = json_copy(rendered.settings);
    json_t *self = replica_head(replica_self());

    json_object_set(variables, "cluster", json_object_get(replica_table("cluster"), "name"));
    json_object_set(variables, "head", self ? self : json_null());
    json_object_set_new(variables, "shares", served_shares());
    json_object_set_new(variables, "socket", json_string(LERNAS_SOCKET));
    json_object_set_new(variables, "smbpasswd_file", json_string(SMBPASSWD_FILE));
    json_object_set_new(variables, "domain_directory", json_string(DOMAIN_DIRECTORY));
    json_object_set_new(variables, "program_directory", installed("bin"));
    json_object_set_new(variables, "debian_12", json_boolean(DEBIAN == 12));
    json_object_set_new(variables, "library_directory", installed("lib"));
    json_object_set_new(variables, "template_directory", installed("etc"));
    value_replace(&rendered.variables, variables);
    rendered.version++;
}

bool render_changed(uint64_t *seen)
{
    bool changed = *seen != rendered.version;

    *seen = rendered.version;
    return changed;
}

json_t *render_variables(void)
{
    return rendered.variables;
}

bool render_text(const char *path, const char *text, unsigned mode)
{
    int status = file_update(path, text, mode);

    if (status < 0)
        log_error("%s cannot be written: %s", path, strerror(-status));
    return status > 0;
}

bool render_file(const char *name, const char *path, json_t *extra)
{
    char *source = text_format("%s/%s.in", row_text(rendered.variables, "template_directory"), name);
    char *template = file_read(source, NULL);
    json_t *variables = json_copy(rendered.variables);
    struct refusal refusal;
    char *text = NULL;

    if (extra)
        json_object_update_new(variables, extra);
    if (template)
        text = template_render(template, variables, NULL, &refusal);
    if (!text)
        log_error("%s: %s", source, template ? refusal.reason : strerror(errno));

    bool changed = text && render_text(path, text, 0644);

    json_decref(variables);
    free(text);
    free(template);
    free(source);
    return changed;
}
