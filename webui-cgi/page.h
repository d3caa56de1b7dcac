/* HTML from the files in templates/.
 *
 * The tags are those of appliance/config/template.h, and every value is escaped: there is no way to ask for
 * one raw. Before that, {{>name}} is replaced by the text of name.html, and {{>content}} by the page's own
 * template.
 */
#pragma once

#include <jansson.h>

/* Free the result. NULL, with a line in the log, if a template is faulty. */
char *page_render(const char *frame, const char *content, const json_t *model);
