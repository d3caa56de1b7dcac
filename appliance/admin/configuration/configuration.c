/* Operations on the configuration as a whole. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/addresses/addresses.h"
#include "appliance/admin/call/preview.h"
#include "appliance/admin/changes/differences.h"
#include "appliance/admin/changes/roots.h"
#include "appliance/admin/changes/trees.h"
#include "appliance/admin/configuration/handlers.h"
#include "appliance/admin/configuration/tree_export.h"
#include "appliance/admin/configuration/tree_import.h"
#include "appliance/admin/gates/gates.h"
#include "appliance/admin/users/users.h"
#include "appliance/config/export.h"
#include "appliance/config/history.h"

enum { TOLD_MAX = 100 };

static bool answer_export(struct call *call)
{
    char *settings = export_write_whole(call->config, json_object_get(call->arguments, "tree_settings"));
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    rows_for_each (warning, json_object_get(call->arguments, "warnings"))
        fprintf(out, EXPORT_WARNING "%s\n", json_string_value(warning));
    fputs(settings, out);
    fclose(out);
    call_answer(call, json_string(text));
    free(text);
    free(settings);
    return true;
}

bool handle_config_export(struct call *call)
{
    json_t *warnings = json_array();

    json_object_set_new(call->arguments, "warnings", warnings);
    json_object_set(call->arguments, "tree_settings", tree_export_all(call, warnings));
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

static bool reads_the_same(struct call *call)
{
    char *old = export_write_verbatim(call->settings);
    char *new = export_write_verbatim(config_keep(call->config, config_settings(call->config)));
    bool same = strcmp(old, new) == 0;

    free(new);
    free(old);
    return same;
}

static bool fit_in(struct call *call)
{
    if (!trees_recognise(call) || !users_check_system(call) || !addresses_check_new(call))
        return false;
    /* Reading also moves the next ids, which must not make a change of a text that says what is so
     * already. */
    if (call_unlocked(call, reads_the_same))
        call_refresh(call);
    return true;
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

static bool follow_in_trees(struct call *call, json_t *effects)
{
    size_t before = json_array_size(effects);

    call->effects = effects;

    const json_t *problems =
        tree_import_follow(call, json_object_get(call->arguments, "tree_settings"), true);
    size_t count = json_array_size(problems);

    call->effects = NULL;
    return !count ||
           call_refuse_as(call, REFUSAL_INCOMPLETE, "file",
                          "the configuration is imported, with %zu of the changes to quotas and undelete "
                          "settings but not all; "
                          "mend the cause and import it again. %zu problem%s, which --dry-run lists, %s %s",
                          json_array_size(effects) - before, count, plural((int64_t)count),
                          count == 1 ? "namely" : "such as", json_string_value(json_array_get(problems, 0)));
}

/* A long list is cut, and must not lose what does harm. */
static json_t *harmful_first(const json_t *effects)
{
    json_t *harmful = json_array();
    json_t *harmless = json_array();

    rows_for_each (effect, effects)
        json_array_append(row_is(effect, "kind", "changes") ? harmless : harmful, effect);
    json_array_extend(harmful, harmless);
    json_decref(harmless);
    return harmful;
}

static bool change_and_tell(struct call *call, bool (*edit)(struct call *call), const char *outcome)
{
    if (!change_shares(call, edit, provide, NULL))
        return false;

    json_t *effects = json_object_get(call->arguments, "effects");

    if (call_has(call, "tree_settings") && !follow_in_trees(call, effects))
        return false;

    const json_t *told = config_keep(call->config, harmful_first(effects));
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fprintf(out, "%s%s; this %s", outcome, call->caveat, json_array_size(effects) ? "" : "changes nothing");
    rows_for_each (effect, told)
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
    json_t *set = export_read_whole(call->config, call_text(call, "file"), &call->refusal);

    return set && json_object_set(call->arguments, "tree_settings", set) == 0;
}

static bool import(struct call *call)
{
    return call_unlocked(call, read_file) && fit_in(call) &&
           tree_import_resolve(call, json_object_get(call->arguments, "tree_settings"));
}

bool handle_config_import(struct call *call)
{
    return change_and_tell(call, import, "the configuration is imported");
}

bool preview_config_import(struct call *call)
{
    if (!preview_edit(call, import))
        return false;

    const json_t *problems =
        tree_import_follow(call, json_object_get(call->arguments, "tree_settings"), false);

    rows_for_each (problem, problems)
        preview_add(call, EFFECT_CHANGES, 1, "nothing for %s", json_string_value(problem));
    return true;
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

    snprintf(
        outcome, sizeof outcome,
        "what \"lernas config export\" shows, but for quotas and undelete, is as it was in generation %ld",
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
