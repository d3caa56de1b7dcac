/* Who keeps the cluster busy. */
#pragma once

#include "context.h"
#include "sections.h"

/* The query may narrow it by "client", "user" and "share". */
void activity_page_serve(const struct context *context, const struct section *section);

/* The model for templates/activity-panel.html: the few busiest clients, for the dashboard. */
json_t *activity_panel_model(const struct context *context);
