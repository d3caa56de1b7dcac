/* Operations on the configuration as a whole. */
#include <stdio.h>
#include <stdlib.h>

#include "appliance/admin/addresses/addresses.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/changes/roots.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/configuration/handlers.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/users/users.h"
#include "appliance/config/export.h"
#include "appliance/config/history.h"

enum { TOLD_MAX = 100 };

static bool answer_export(struct call *call)
{
    char *text = export_write(call->config);

    call_answer(call, json_string(text));
    free(text);
    return true;
}

bool handle_config_export(struct call *call)
{
    return call_unlocked(call, answer_export);
}

static bool answer_history(struct call *call)
{
    return call_answer(call, json_incref(history_list(call->config)));
}

bool handle_config_history(struct call *call)
{
    return call_unlocked(call, answer_history);
}

static bool fit_in(struct call *call)
{
    return trees_recognise(call) && users_check_system(call) && addresses_check_new(call);
}

/* The differences are noted here, since the copy is gone once the change is in force. */
static bool provide(struct call *call)
{
    call->effects = json_array();
    differences_list(call);
    json_object_set_new(call->arguments, "effects", call->effects);
    call->effects = NULL;
    return trees_rename(call) && trees_make(call) && gates_provide(call);
}

static bool change_and_tell(struct call *call, bool (*edit)(struct call *call), const char *outcome)
{
    if (!change_shares(call, edit, provide, NULL))
        return false;

    json_t *effects = json_object_get(call->arguments, "effects");
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fprintf(out, "%s%s; this %s", outcome, call->caveat, json_array_size(effects) ? "" : "changes nothing");
    rows_for_each (effect, effects)
        if (effect_index < TOLD_MAX)
            fprintf(out, "%s\n  %s %s", effect_index ? "," : "", row_text(effect, "kind"),
                    row_text(effect, "what"));
    if (json_array_size(effects) > TOLD_MAX)
        fprintf(out, ",\n  and %zu more", json_array_size(effects) - TOLD_MAX);
    fclose(out);
    call_answer(call, json_pack("{s:s, s:O}", "message", text, "effects", effects));
    free(text);
    return true;
}

static bool preview_edit(struct call *call, bool (*edit)(struct call *call))
{
    if (!call_dry_run(call, edit))
        return false;
    differences_list(call);
    return differences_preview_files(call);
}

static bool read_file(struct call *call)
{
    return export_read(call->config, call_text(call, "file"), &call->refusal);
}

static bool import(struct call *call)
{
    return call_unlocked(call, read_file) && fit_in(call);
}

bool handle_config_import(struct call *call)
{
    return change_and_tell(call, import, "the configuration is imported");
}

bool preview_config_import(struct call *call)
{
    return preview_edit(call, import);
}

static bool read_generation(struct call *call)
{
    return history_restore(call->config, row_number(call->arguments, "generation"), &call->refusal);
}

static bool roll_back(struct call *call)
{
    return call_unlocked(call, read_generation) && fit_in(call);
}

bool handle_config_rollback(struct call *call)
{
    char outcome[REASON_MAX];

    snprintf(outcome, sizeof outcome, "what \"lernas config export\" shows is as it was in generation %ld",
             row_number(call->arguments, "generation"));
    return change_and_tell(call, roll_back, outcome);
}

bool preview_config_rollback(struct call *call)
{
    return preview_edit(call, roll_back);
}

static bool reverse_generation(struct call *call)
{
    return history_undo(call->config, row_number(call->arguments, "generation"), &call->refusal);
}

static bool undo(struct call *call)
{
    return call_unlocked(call, reverse_generation) && fit_in(call);
}

bool handle_config_undo(struct call *call)
{
    char outcome[REASON_MAX];

    snprintf(outcome, sizeof outcome, "generation %ld is undone", row_number(call->arguments, "generation"));
    return change_and_tell(call, undo, outcome);
}

bool preview_config_undo(struct call *call)
{
    return preview_edit(call, undo);
}
