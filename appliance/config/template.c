#include "appliance/config/template.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/rows.h"

enum { TAG_NAME_MAX = 64 };

struct scope {
    const json_t *value;
    size_t index;
    size_t count; /* of the list that the value is in, or 0 */
    const struct scope *outer;
};

struct tag {
    char kind; /* one of #^/! or 0 for a value */
    char name[TAG_NAME_MAX];
    const char *start;
    const char *end;
};

struct renderer {
    const char *template;
    template_escape *escape;
    FILE *out;
    struct refusal *refusal;
};

static bool refuse_tag(const struct renderer *renderer, const struct tag *tag, const char *fault)
{
    unsigned line = 1;

    for (const char *at = renderer->template; at < tag->start; at++)
        if (*at == '\n')
            line++;
    return refuse(renderer->refusal, NULL, "line %u: \"%s\" %s", line, tag->name, fault);
}

static void swallow_lone_line(const struct renderer *renderer, struct tag *tag)
{
    const char *start = tag->start;
    const char *end = tag->end + strspn(tag->end, " \t");

    while (start > renderer->template && (start[-1] == ' ' || start[-1] == '\t'))
        start--;
    if ((start == renderer->template || start[-1] == '\n') && *end == '\n') {
        tag->start = start;
        tag->end = end + 1;
    }
}

/* At the end of the template, the tag is an empty closing one. */
static bool next_tag(const struct renderer *renderer, const char *from, struct tag *tag)
{
    const char *open = strstr(from, "{{");

    *tag = (struct tag){.kind = '/', .start = open ? open : from + strlen(from)};
    tag->end = tag->start;
    if (!open)
        return true;

    const char *name = open + 2;
    const char *close = strstr(name, "}}");

    if (!close)
        return refuse_tag(renderer, tag, "lacks its }}");
    tag->kind = strchr("#^/!", *name) ? *name++ : 0;
    tag->end = close + 2;
    snprintf(tag->name, sizeof tag->name, "%.*s", (int)(close - name), name);
    if (tag->kind)
        swallow_lone_line(renderer, tag);
    return true;
}

static const json_t *look_up(const struct scope *scope, const char *name)
{
    size_t length = strcspn(name, ".");
    const json_t *value = NULL;

    if (strcmp(name, ".") == 0)
        return scope->value;
    for (; scope && !value; scope = scope->outer) {
        if (scope->count && strcmp(name, "first") == 0)
            return json_boolean(scope->index == 0);
        if (scope->count && strcmp(name, "last") == 0)
            return json_boolean(scope->index + 1 == scope->count);
        value = json_object_getn(scope->value, name, length);
    }
    while (name[length]) {
        name += length + 1;
        length = strcspn(name, ".");
        value = json_object_getn(value, name, length);
    }
    return value;
}

static size_t repeats_of(const json_t *value)
{
    if (json_is_array(value))
        return json_array_size(value);
    if (json_is_string(value))
        return json_string_length(value) > 0 ? 1 : 0;
    if (!value || json_is_false(value) || json_is_null(value))
        return 0;
    return 1;
}

static void write_value(const struct renderer *renderer, const json_t *value)
{
    char *text = value_text(value);

    if (renderer->escape)
        renderer->escape(renderer->out, text);
    else
        fputs(text, renderer->out);
    free(text);
}

static const char *render_body(const struct renderer *renderer, const struct tag *opening,
                               const struct scope *scope);

static const char *render_section(const struct renderer *renderer, const struct tag *tag,
                                  const struct scope *scope, const json_t *value)
{
    size_t repeats = repeats_of(value);
    const char *end = tag->end;

    if (tag->kind == '^')
        return render_body(renderer, tag, repeats ? NULL : scope);
    if (!repeats)
        return render_body(renderer, tag, NULL);
    if (json_is_true(value))
        return render_body(renderer, tag, scope);
    if (!json_is_array(value))
        return render_body(renderer, tag, &(struct scope){.value = value, .outer = scope});
    for (size_t i = 0; end && i < repeats; i++)
        end = render_body(renderer, tag, &(struct scope){json_array_get(value, i), i, repeats, scope});
    return end;
}

/* Returns where the section's closing tag ends, or NULL. Without a scope it only passes over the section. */
static const char *render_body(const struct renderer *renderer, const struct tag *opening,
                               const struct scope *scope)
{
    struct tag tag;

    for (const char *at = opening->end; at && next_tag(renderer, at, &tag);) {
        if (scope && tag.start > at)
            fwrite(at, 1, (size_t)(tag.start - at), renderer->out);
        at = tag.end;
        if (tag.kind == '!')
            continue;
        if (tag.kind == '/') {
            if (strcmp(tag.name, opening->name) == 0)
                return at;
            refuse_tag(renderer, *opening->name ? opening : &tag, "is not opened and closed in a pair");
            break;
        }

        const json_t *value = scope ? look_up(scope, tag.name) : NULL;

        if (scope && !value) {
            refuse_tag(renderer, &tag, "is not defined");
            break;
        }
        if (tag.kind)
            at = render_section(renderer, &tag, scope, value);
        else if (scope)
            write_value(renderer, value);
    }
    return NULL;
}

char *template_render(const char *template, const json_t *variables, template_escape *escape,
                      struct refusal *refusal)
{
    char *text;
    size_t size;
    struct renderer renderer = {template, escape, open_memstream(&text, &size), refusal};
    struct tag whole = {.start = template, .end = template};
    const char *end = render_body(&renderer, &whole, &(struct scope){.value = variables});

    fclose(renderer.out);
    if (end)
        return text;
    free(text);
    return NULL;
}
