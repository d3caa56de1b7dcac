#include "activity_page.h"

#include "section_page.h"

void activity_page_serve(const struct context *context, const struct section *section)
{
    section_page_serve(context, section);
}
