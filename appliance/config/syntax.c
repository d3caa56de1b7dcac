#include "appliance/config/syntax.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "base/macros.h"
#include "base/text.h"

#define MARKS "#;"

static const struct quote {
    const char *open;
    const char *close;
} quotes[] = {{"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};

static const char *after_blanks(const char *text)
{
    while (text_blank_length(text))
        text += text_blank_length(text);
    return text;
}

bool syntax_is_remark(const char *text)
{
    text = after_blanks(text);
    return !*text || strchr(MARKS, *text);
}

static const struct quote *quote_at(const char *text)
{
    for (size_t i = 0; i < COUNT_OF(quotes); i++)
        if (begins(text, quotes[i].open))
            return &quotes[i];
    return NULL;
}

/* What stands in the quotes at `*text`, which moves past them. NULL if there are none, or they never close.
 */
static char *take_quoted(const char **text)
{
    const struct quote *quote = quote_at(*text);

    if (!quote)
        return NULL;

    char *inside;
    size_t size;
    FILE *out = open_memstream(&inside, &size);

    for (const char *at = *text + strlen(quote->open); *at; fputc(*at++, out)) {
        if (!begins(at, quote->close))
            continue;
        at += strlen(quote->close);
        if (!begins(at, quote->close)) {
            fclose(out);
            *text = at;
            return inside;
        }
    }
    fclose(out);
    free(inside);
    return NULL;
}

char *syntax_unquote(const char *text)
{
    const char *rest = text;
    char *inside = take_quoted(&rest);

    if (inside && !*rest)
        return inside;
    free(inside);
    return text_format("%s", text);
}

static bool stands_apart(const char *mark)
{
    const char *next = mark + strspn(mark, MARKS);

    return !*next || text_blank_length(next);
}

/* Where the remark starts, with the blanks before it, or else the end. "Room #4" is a name, or prose. */
static const char *find_remark(const char *text, enum syntax_form form)
{
    const char *at = text;

    for (; *at; at = MAX(after_blanks(at), at + 1)) {
        const char *mark = after_blanks(at);

        if (!*mark || !strchr(MARKS, *mark) || (mark == at && at != text))
            continue;
        if (form == SYNTAX_NAME && !stands_apart(mark))
            continue;
        if (form == SYNTAX_PROSE && isdigit((unsigned char)mark[1]))
            continue;
        break;
    }
    return at;
}

static json_t *read_single(const char *text, enum syntax_form form, struct refusal *refusal)
{
    const char *rest = text;
    char *inside = take_quoted(&rest);
    const char *remark = find_remark(text, form);
    json_t *value = NULL;

    if (inside && syntax_is_remark(rest))
        value = json_string(form == SYNTAX_PROSE ? inside : text_trim(inside));
    else if (!inside && (*text == '"' || (quote_at(text) && form == SYNTAX_WORD)))
        refusal_fill(refusal, NULL, "the value lacks its closing quote");
    else if (form == SYNTAX_PROSE && *remark && !(remark == text && stands_apart(remark)))
        refusal_fill(refusal, NULL,
                     "\"%c\" could be part of the value or start a remark; put the value in quotes",
                     *after_blanks(remark));
    else
        value = json_stringn(text, (size_t)(remark - text));
    free(inside);
    return value;
}

static bool separates(const char *text, enum syntax_form form)
{
    return *text == ',' || (form == SYNTAX_WORDS && (*text == ';' || text_blank_length(text)));
}

static void add_items(json_t *list, const char *text, const char *end, enum syntax_form form)
{
    while (text < end) {
        const char *stop = text;

        while (stop < end && !separates(stop, form))
            stop++;

        char *item = text_format("%.*s", (int)(stop - text), text);

        if (*text_trim(item))
            json_array_append_new(list, json_string(text_trim(item)));
        free(item);
        text = stop + MAX(text_blank_length(stop), 1);
    }
}

/* Takes one unquoted item, and returns where it ends. */
static const char *take_bare(json_t *list, const char *text, enum syntax_form form, bool bracketed)
{
    const char *end = text;

    /* A path may hold brackets of its own, so only the last one closes the list. */
    while (*end && !separates(end, form) && !(text_blank_length(end) && syntax_is_remark(end)) &&
           !(bracketed && *end == ']' && syntax_is_remark(end + 1)))
        end = MAX(after_blanks(end), end + 1);
    add_items(list, text, end, form);
    return end;
}

/* "a ; b" is a list to some, and a remark to others. */
static bool may_be_item(const char *remark)
{
    const char *word = *remark == ';' ? after_blanks(remark + 1) : "";
    size_t length = strcspn(word, " \t,;");

    return length && strchr(",;", *after_blanks(word + length)) && strcspn(word, ".") + 1 < length;
}

static bool read_items(json_t *list, const char *text, enum syntax_form form, struct refusal *refusal)
{
    bool bracketed = *text == '[';
    const char *at = bracketed ? text + 1 : text;

    for (;;) {
        if (*at == ',' || (*at == ';' && at != text))
            at++;
        if (syntax_is_remark(at))
            break;
        at = after_blanks(at);
        if (bracketed && *at == ']' && syntax_is_remark(at + 1))
            return true;
        if (!quote_at(at)) {
            at = take_bare(list, at, form, bracketed);
            continue;
        }

        char *inside = take_quoted(&at);

        if (!inside)
            return refuse(refusal, NULL, "the value lacks its closing quote");
        add_items(list, inside, inside + strlen(inside), form);
        free(inside);
    }
    if (bracketed)
        return refuse(refusal, NULL, "the list lacks its \"]\"");
    return !json_array_size(list) || !may_be_item(after_blanks(at)) ||
           refuse(refusal, NULL, "\";\" could separate items or start a remark; use \",\" or \"#\"");
}

json_t *syntax_read(const char *text, enum syntax_form form, struct refusal *refusal)
{
    if (form != SYNTAX_WORDS && form != SYNTAX_PATHS)
        return read_single(text, form, refusal);

    json_t *list = json_array();

    if (!read_items(list, text, form, refusal))
        value_replace(&list, NULL);
    return list;
}

static void write_single(FILE *out, const json_t *value)
{
    char *text = value_text(value);
    char *trimmed = value_text(value);

    if (quote_at(text) || *text == '[' || *find_remark(text, SYNTAX_WORD) ||
        strcmp(text, text_trim(trimmed)) != 0) {
        fputc('"', out);
        for (const char *at = text; *at; at++)
            fprintf(out, "%s%c", *at == '"' ? "\"" : "", *at);
        fputc('"', out);
    } else {
        fputs(text, out);
    }
    free(trimmed);
    free(text);
}

char *syntax_write(const json_t *value)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    if (!json_is_array(value))
        write_single(out, value);
    rows_for_each (item, value) {
        fputs(item_index ? ", " : "", out);
        write_single(out, item);
    }
    fclose(out);
    return text;
}
