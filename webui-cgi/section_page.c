#include "section_page.h"

#include <stdlib.h>
#include <string.h>

#include "advice.h"
#include "appliance/config/text.h"
#include "form.h"
#include "health.h"
#include "listing.h"
#include "naming.h"
#include "quoting.h"

enum { ROWS_WITHOUT_CONTENTS = 30, CONNECTIONS_SHOWN = 25 };

static bool is_moot(const json_t *status, const struct operation *operation)
{
    if (strcmp(operation->name, "cluster recover") == 0)
        return json_array_size(json_object_get(status, "filesystems"));
    if (strcmp(operation->name, "cluster create") == 0 || strcmp(operation->name, "cluster join") == 0)
        return json_array_size(json_object_get(status, "heads"));
    return false;
}

static json_t *other_operations(const struct context *context, const json_t *status,
                                const struct section *section)
{
    json_t *others = json_array();

    for (const struct operation *operation = operations; operation->name; operation++)
        if (form_offered(operation) && context_may_run(context, operation) &&
            !sections_lists(section, operation) && strcmp(sections_home(operation), section->path) == 0 &&
            !is_moot(status, operation))
            json_array_append_new(others,
                                  json_pack("{s:o, s:o, s:s}", "href", naming_path("/do", operation), "label",
                                            naming_title(operation), "summary", operation->summary));
    if (strcmp(section->path, "/settings") == 0 && !row_flag(context->session, "setup"))
        json_array_insert_new(others, 0,
                              json_pack("{s:s, s:s, s:s}", "href", "/second-factor", "label", "Second factor",
                                        "summary",
                                        "Have your own login ask for a code from an authenticator"));
    return others;
}

static void add_command(json_t *commands, const char *system, json_t *text)
{
    json_array_append_new(commands, json_pack("{s:s, s:o}", "system", system, "text", text));
}

static json_t *connection_model(const json_t *share, const char *address)
{
    const char *name = row_text(share, "name");
    char *export = text_format("%s:/%s", address, name);
    char *export_word = quote_shell(export);
    char *in_url = quote_url(name);
    json_t *commands = json_array();

    if (row_flag(share, "nfs"))
        add_command(commands, "Linux", json_sprintf("sudo mount -t nfs %s /mnt", export_word));
    if (row_flag(share, "smb")) {
        /* A share's name holds neither a double quote nor a percent sign, and cmd.exe heeds nothing else
         * here. */
        add_command(commands, "Windows", json_sprintf("net use * \"\\\\%s\\%s\"", address, name));
        add_command(commands, "macOS", json_sprintf("open smb://%s/%s", address, in_url));
    }
    free(in_url);
    free(export_word);
    free(export);
    return json_pack("{s:s, s:o}", "name", name, "commands", commands);
}

/* Shares take the addresses in turn, so that people who copy the commands spread over the heads. */
static json_t *connection_views(const struct context *context, const json_t *shares)
{
    json_t *addresses = context_ask(context, "address list", NULL);
    json_t *models = json_array();

    rows_for_each (share, json_array_size(addresses) ? shares : NULL) {
        if (share_index == CONNECTIONS_SHOWN)
            break;

        const json_t *address = json_array_get(addresses, share_index % json_array_size(addresses));
        json_t *model = connection_model(share, row_text(address, "address"));

        json_object_set_new(model, "open", json_boolean(share_index + 1 == json_array_size(shares)));
        json_array_append_new(models, model);
    }
    json_decref(addresses);
    return models;
}

/* A service address may lead to any head, and the Machine page is about that one alone. */
static json_t *title_of(const json_t *status, const struct section *section)
{
    const char *head = strcmp(section->path, "/machine") == 0 ? row_text(status, "head") : "";

    return json_sprintf("%s%s%s", section->label, *head ? ": " : "", head);
}

/* Where something is badly wrong, no page looks as if all were well. */
static json_t *alarm_model(const json_t *status)
{
    json_t *health = status ? health_of(status) : NULL;
    json_t *model = row_is(health, "tone", "bad") ? advice_banner(health) : NULL;

    json_decref(health);
    return model;
}

json_t *section_page_alarm(const struct context *context)
{
    json_t *status = context_ask(context, "status", NULL);
    json_t *model = alarm_model(status);

    json_decref(status);
    return model;
}

static json_t *certificate_model(const struct context *context)
{
    json_t *certificate = context_ask(context, "certificate show", NULL);

    json_object_set_new(certificate, "expiry", json_pack("o?", listing_time("expires", certificate)));
    return certificate;
}

void section_page_serve(const struct context *context, const struct section *section)
{
    json_t *status = context_ask(context, "status", NULL);
    json_t *listings = json_array();
    size_t rows_shown = 0;

    for (size_t i = 0; i < SECTION_LISTS_MAX && section->lists[i].operation; i++) {
        struct listing_spec spec = section->lists[i];

        if (strcmp(spec.operation, "update list") == 0 && !sections_has("/machine"))
            continue;
        if (i > 0)
            spec.traits |= LISTING_FURTHER;

        json_t *listing = listing_model(context, &spec);

        rows_shown += json_array_size(json_object_get(listing, "found"));
        json_array_append_new(listings, listing);
    }

    bool has_contents = json_array_size(listings) > 1 && rows_shown > ROWS_WITHOUT_CONTENTS;
    const json_t *shares = json_object_get(json_array_get(listings, 0), "found");
    json_t *connections = strcmp(section->path, "/shares") == 0 ? connection_views(context, shares) : NULL;
    json_t *certificate = strcmp(section->path, "/settings") == 0 ? certificate_model(context) : NULL;

    context_show(context, HTTP_OK, "section",
                 json_pack("{s:b, s:b, s:b, s:o, s:s, s:o?, s:o, s:o?, s:o?, s:o}", "has_contents",
                           has_contents, "connections_cut", json_array_size(shares) > CONNECTIONS_SHOWN,
                           "has_lists", json_array_size(listings) > 0, "title", title_of(status, section),
                           "home", section->path, "health", alarm_model(status), "listings", listings,
                           "connections", connections, "certificate", certificate, "others",
                           other_operations(context, status, section)));
    json_decref(status);
}
