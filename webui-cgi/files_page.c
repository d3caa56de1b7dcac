#include "files_page.h"

#include "section_page.h"

void files_page_serve(const struct context *context, const struct section *section)
{
    section_page_serve(context, section);
}
