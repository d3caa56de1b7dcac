#include "advice.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "base/text.h"
#include "naming.h"
#include "quoting.h"
#include "sections.h"

#define PROGRAM "lernas "

struct reader {
    const struct operation *operation;
    const json_t *typed;
    json_t *parts;
    const char *plain; /* where the text begins that is not yet in `parts` */
};

static bool was_typed(const struct reader *reader, const char *text)
{
    const char *name;
    json_t *value;
    bool found = false;

    json_object_foreach ((json_t *)reader->typed, name, value) {
        char *typed = value_text(value);

        found |= strstr(typed, text) != NULL;
        free(typed);
    }
    return found;
}

/* The word before `at`, with the blank that follows it. */
static const char *word_before(const struct reader *reader, const char *at)
{
    if (at == reader->plain || at[-1] != ' ')
        return at;
    for (at--; at > reader->plain && isalpha((unsigned char)at[-1]);)
        at--;
    return at;
}

/* Adds the text up to `end`, and then `verb`, which stands for what is left out there. */
static void add_plain(struct reader *reader, const char *end, const char *verb)
{
    json_array_append_new(reader->parts,
                          json_pack("{s:o, s:n}", "text",
                                    json_sprintf("%.*s%s", (int)(end - reader->plain), reader->plain, verb),
                                    "href"));
}

/* As in: share "hr". */
static bool follows_noun(const struct reader *reader, const char *at)
{
    const char *word = word_before(reader, at);

    for (const struct operation *operation = operations; operation->name && word < at; operation++)
        if (naming_is_about(operation, word))
            return true;
    return false;
}

/* The operation that `words` begin with, or NULL. */
static const struct operation *operation_named(const char *words)
{
    const struct operation *found = NULL;

    for (const struct operation *operation = operations; operation->name; operation++)
        if (begins(words, operation->name) && strchr(" ", words[strlen(operation->name)]))
            found = operation;
    return found;
}

static bool is_placeholder(const char *word)
{
    return !word[strspn(word, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-.")];
}

/* The command's arguments fill in the form, but no box is ticked for anybody. */
static void add_arguments(json_t **href, const struct operation *operation, char *words)
{
    const struct parameter *next = operation->parameters;

    for (char *rest, *word = strtok_r(words, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
        const struct parameter *parameter = NULL;

        if (begins(word, "--")) {
            parameter = operation_parameter(operation, word + 2);
            word = parameter && parameter->type != PARAMETER_FLAG ? strtok_r(NULL, " ", &rest) : NULL;
        } else if (next && next->name && next->positional) {
            parameter = next++;
        }
        if (parameter && word && !is_placeholder(word))
            quote_into_query(href, parameter->name, word);
    }
}

/* Takes over `href`. */
static json_t *form_link(const struct operation *operation, json_t *href)
{
    return json_pack("{s:o, s:o, s:b}", "text", naming_title(operation), "href", href, "changes",
                     !operation_open_to_readers(operation));
}

/* {text, href, changes} if the text in quotes is a command, else NULL. */
static json_t *link_for(char *quoted)
{
    char *words = begins(quoted, PROGRAM) ? quoted + strlen(PROGRAM) : quoted;
    const struct operation *operation = operation_named(words);

    if (!operation || (words == quoted && (!strchr(words, ' ') || strcmp(words, operation->name) != 0)))
        return NULL;

    json_t *link = sections_link_to(operation);

    if (link) {
        json_object_set_new(link, "changes", json_false());
        return link;
    }

    json_t *href = naming_path("/do", operation);

    add_arguments(&href, operation, words + strlen(operation->name));
    return form_link(operation, href);
}

/* Each of these is given where its piece begins, and returns where it ends. */

static const char *read_quotation(struct reader *reader, const char *at)
{
    const char *close = strchr(at + 1, '"');

    if (!close)
        return at + 1;

    char *quoted = strndup(at + 1, (size_t)(close - at - 1));
    json_t *link = was_typed(reader, quoted) || follows_noun(reader, at) ? NULL : link_for(quoted);
    const char *verb = word_before(reader, at);

    free(quoted);
    if (link) {
        bool runs = begins(verb, "run \"");

        add_plain(reader, runs ? verb : at, runs ? "use " : "");
        json_array_append_new(reader->parts, link);
        reader->plain = close + 1;
    }
    return close + 1;
}

static const char *read_option(struct reader *reader, const char *at)
{
    const char *end = at + strspn(at, "abcdefghijklmnopqrstuvwxyz0123456789-");
    char *option = strndup(at, (size_t)(end - at));
    const struct parameter *parameter =
        reader->operation ? operation_parameter(reader->operation, option + 2) : NULL;
    bool is_known = false;

    for (const struct operation *operation = operations; operation->name; operation++)
        is_known |= operation_parameter(operation, option + 2) != NULL;
    if (is_known && !was_typed(reader, option)) {
        const char *verb = word_before(reader, at);
        bool ticks = parameter && parameter->type == PARAMETER_FLAG &&
                     (begins(verb, "use --") || begins(verb, "add --") || begins(verb, "give --"));
        json_t *label = naming_field(reader->operation, option + 2);
        char *words = text_format("%s“%s”", ticks ? "tick " : "", json_string_value(label));

        add_plain(reader, ticks ? verb : at, words);
        reader->plain = end;
        free(words);
        json_decref(label);
    }
    free(option);
    return end;
}

json_t *advice_literal(const char *text)
{
    return text && *text ? json_pack("{s:[{s:s, s:n}]}", "parts", "text", text, "href") : json_null();
}

bool advice_may_quote_files(const struct operation *operation)
{
    return naming_is_one_of(operation->name, "undelete restore,lock break") ||
           naming_is_about(operation, "file");
}

json_t *advice_model(const char *text, const struct operation *operation, const json_t *typed)
{
    if (!text || !*text || (operation && advice_may_quote_files(operation)))
        return advice_literal(text);

    struct reader reader = {.operation = operation, .typed = typed, .parts = json_array(), .plain = text};
    const char *at = text;

    while (*at) {
        if (*at == '"')
            at = read_quotation(&reader, at);
        else if (begins(at, "--") && (at == text || strchr(" (", at[-1])))
            at = read_option(&reader, at);
        else
            at++;
    }
    add_plain(&reader, at, "");
    return json_pack("{s:o}", "parts", reader.parts);
}

json_t *advice_of_report(const char *text)
{
    bool names_file = strcasestr(text, "the file ") || strstr(text, "directory \"");

    return names_file ? advice_literal(text) : advice_model(text, NULL, NULL);
}

/* A list leads to where it is shown, and a change to its form. */
static json_t *mend_link(const struct operation *operation)
{
    if (operation->effect != OPERATION_READS)
        return form_link(operation, naming_path("/do", operation));

    json_t *link = sections_place_of(operation);

    json_object_set_new(link, "changes", json_false());
    return link;
}

json_t *advice_banner(const json_t *statement)
{
    const struct operation *mend = operation_find(operations, row_text(statement, "mend"));
    json_t *model = advice_of_report(row_text(statement, "sentence"));

    json_object_set(model, "tone", json_object_get(statement, "tone"));
    json_object_set_new(model, "mend", mend ? mend_link(mend) : json_null());
    return model;
}
