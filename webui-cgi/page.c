#include "page.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "appliance/config/template.h"
#include "appliance/config/text.h"
#include "base/log.h"
#include "quoting.h"

enum { NESTING_MAX = 8 };

/* lighttpd starts a CGI program in the directory that holds it. */
static bool include(FILE *out, const char *name, const char *content, unsigned depth)
{
    char *path = text_format("templates/%s.html", strcmp(name, "content") == 0 ? content : name);
    char *text = depth < NESTING_MAX ? file_read(path, NULL) : NULL;
    char *rest = text;
    bool ok = text != NULL;

    if (!ok)
        log_error("%s: %s", path, strerror(depth < NESTING_MAX ? errno : ELOOP));
    for (char *open, *close; ok && (open = strstr(rest, "{{>")) && (close = strstr(open, "}}"));
         rest = close + 2) {
        *open = *close = '\0';
        fputs(rest, out);
        ok = include(out, open + 3, content, depth + 1);
    }
    if (ok)
        fputs(rest, out);
    free(text);
    free(path);
    return ok;
}

char *page_render(const char *frame, const char *content, const json_t *model)
{
    char *template = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&template, &size);
    bool whole = include(out, frame, content, 0);
    struct refusal refusal;

    fclose(out);

    char *page = whole ? template_render(template, model, quote_html, &refusal) : NULL;

    if (whole && !page)
        log_error("page %s: %s", content, refusal.reason);
    free(template);
    return page;
}
