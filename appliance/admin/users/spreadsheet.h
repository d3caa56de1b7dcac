/* A spreadsheet that was saved as CSV, with commas, semicolons or tabs between its cells.
 *
 * Its header is the first row that names every required column, in any case and order. Titles above that,
 * empty rows and repeats of the header are passed over. Blanks around a cell count only inside quotes.
 * An accent that is written apart from its letter is joined to it, as a keyboard would type the two.
 */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

struct spreadsheet_columns {
    const char *required; /* as "name,password" */
    const char *optional;
};

/* A new object, or NULL. A refusal names the line, and quotes no cell of a row.
 *
 *   rows     each with the "line" on which it starts, and a text for each of `columns` that the file has
 *   ignored  the headings of its other columns */
json_t *spreadsheet_read(const char *text, struct spreadsheet_columns columns, struct refusal *refusal);
