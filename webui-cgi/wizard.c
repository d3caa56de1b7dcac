#include "wizard.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "base/macros.h"
#include "form.h"
#include "login.h"
#include "sections.h"

static const char *const stages[] = {"Cluster", "Password", "Disks", "Address", "User", "Share"};

static const struct step {
    const char *path;
    unsigned stage;
    const char *operation;
    const char *title;
    const char *summary;
    const char *suggestions; /* JSON */
    const char *next;
    const char *leave; /* the label of another way on, or NULL */
    const char *leave_to;
} steps[] = {
    {"/cluster", 0, "cluster create", "Found a cluster",
     "This machine becomes the first head of a new cluster. Others can join it at any time.",
     "{\"name\": \"lernas\", \"head\": \"head1\"}", "/setup/password", "Join a cluster instead",
     "/setup/join"},
    {"/join", 0, "cluster join", "Join a cluster",
     "On the cluster's own admin page, choose Heads and then Invite a head. Paste the token here.", "{}",
     "/login", "Found a cluster instead", "/setup/cluster"},
    {"/recover", 0, "cluster recover", "Recover a cluster",
     "If all heads of a cluster are lost and its shared disks are not, it comes back from those: files, "
     "shares, users and addresses. Afterwards, log in with its password.",
     "{\"head\": \"head1\"}", "/login", "Found a new cluster instead", "/setup/cluster"},
    {"/password", 1, "account create", "Set a password",
     "With it you log in to this page, on any head. Keep it safe: there is no default to fall back on.",
     "{\"name\": \"admin\"}", "/setup/disks", NULL, NULL},
    {"/disks", 2, "volume create", "Choose disks",
     "Choose disks that every head sees. With two or more, the volume survives a failed disk.",
     "{\"name\": \"pool\"}", "/setup/address", "Skip", "/setup/address"},
    {"/address", 3, "address add", "Pick a service address",
     "Clients connect to this address. When its head fails, another takes it over. Add one for each head "
     "later.",
     "{}", "/setup/user", "Skip", "/setup/user"},
    {"/user", 4, "user create", "Make a user", "Windows and macOS ask for this name and password.", "{}",
     "/setup/share", "Skip", "/setup/share"},
    {"/share", 5, "share create", "Make a share", "A share is a folder that clients reach over NFS and SMB.",
     "{\"name\": \"data\"}", "/shares", "Skip", "/shares"},
};

void wizard_resume(const struct context *context)
{
    json_t *status = context_ask(context, "status", NULL);

    context_redirect(*row_text(status, "cluster") ? "/setup/password" : "/setup/cluster", NULL);
    json_decref(status);
}

static void suggest(const struct context *context, const struct step *step, json_t *values)
{
    /* The address that the browser came to is most likely the one that the head is to keep. */
    if (step->stage == 0)
        json_object_set_new(values, "address", json_string(context->request.server));
    json_object_update_new(values, json_loads(step->suggestions, 0, NULL));
}

static void drop_field(json_t *fields, const char *name)
{
    rows_for_each (field, fields)
        if (row_is(field, "name", name))
            json_array_remove(fields, field_index);
}

/* Until there is a volume, the disks of a lost cluster may be about to be overwritten. */
static json_t *recovery_model(const struct context *context, const struct step *step)
{
    if (step->stage > 2 || strcmp(step->operation, "cluster recover") == 0)
        return json_null();

    json_t *status = context_ask(context, "status", NULL);
    json_t *model =
        json_pack("{s:O?, s:b}", "lost", json_array_get(json_object_get(status, "lost_volumes"), 0),
                  "possible", step->stage == 0);

    json_decref(status);
    return model;
}

static void show(const struct context *context, const struct step *step, const struct form *form)
{
    json_t *model = form_model(context, form);
    json_t *progress = json_array();
    json_t *leave =
        step->leave ? json_pack("{s:s, s:s}", "label", step->leave, "href", step->leave_to) : NULL;

    /* The first account must be able to change things. */
    if (strcmp(step->operation, "account create") == 0)
        drop_field(json_object_get(model, "fields"), "read-only");
    for (unsigned stage = 0; stage < COUNT_OF(stages); stage++)
        json_array_append_new(progress, json_pack("{s:s, s:b, s:b}", "label", stages[stage], "reached",
                                                  stage <= step->stage, "current", stage == step->stage));
    json_object_update_new(model, json_pack("{s:s, s:s, s:s, s:o, s:o?, s:o}", "title", step->title,
                                            "summary", step->summary, "submit", "Continue", "action",
                                            json_sprintf("/setup%s", step->path), "leave", leave, "steps",
                                            progress));
    json_object_set_new(model, "machine", json_boolean(step->stage <= 2 && sections_has("/machine")));
    json_object_update_new(model,
                           json_pack("{s:o, s:o?, s:O}", "recovery", recovery_model(context, step),
                                     "question", form->question, "back", json_object_get(model, "action")));
    context_show(context, form_status(form), "wizard", model);
}

/* The first account ends the set-up session, so the browser goes on as that account. */
static void change_session(const struct context *context, const struct form *form)
{
    char *name = text_format("%s", row_text(form->values, "name"));
    struct refusal refusal;

    login_as(context, text_trim(name), row_text(form->values, "password"), &refusal);
    free(name);
}

static void show_recovery_key(const struct context *context, const struct step *step, const json_t *result)
{
    context_show(context, HTTP_OK, "result",
                 json_pack("{s:s, s:s, s:o, s:n, s:n, s:n}", "title", "Keep the recovery key", "back",
                           step->next, "parts", form_recovery_key_parts(result), "failed", "reconnect",
                           "table"));
}

static void serve(const struct context *context, const struct step *step)
{
    struct form form = {.operation = operation_find(operations, step->operation),
                        .values = context->request.fields};
    json_t *result = context->request.is_post ? form_submit(context, &form) : NULL;

    if (!context->request.is_post)
        suggest(context, step, form.values);
    if (result && strcmp(step->operation, "account create") == 0)
        change_session(context, &form);
    if (json_object_get(result, "recovery_key"))
        show_recovery_key(context, step, result);
    else if (result)
        context_redirect_advising(step->next, row_text(result, "message"));
    else
        show(context, step, &form);
    json_decref(form.reconnect);
    json_decref(result);
}

bool wizard_serve(const struct context *context, const char *path)
{
    for (const struct step *step = steps; step < steps + COUNT_OF(steps); step++) {
        if (strcmp(step->path, path) == 0) {
            if (context_may_run(context, operation_find(operations, step->operation)))
                serve(context, step);
            else
                context_show_problem(context, HTTP_FORBIDDEN, "Not allowed", "Your account may only look.");
            return true;
        }
    }
    return false;
}
