/* backdate FILE DIRECTORY: gives a head's saved history a past that no test could wait for.
 *
 * The samples come from standard input, a line each (history_store.h). DIRECTORY is for scratch. */
#include <stdio.h>
#include <stdlib.h>

#include "appliance/admin/events/history_store.h"
#include "appliance/config/files.h"

int main(int count, char **words)
{
    size_t size = 0;
    char *package = count == 3 ? file_read(words[1], &size) : NULL;
    json_t *contents = package ? history_store_unpack(package, size) : NULL;
    json_t *label = json_object_get(contents, "label");
    struct refusal refusal = {.reason = "FILE must hold a history"};
    bool ok = label != NULL;

    if (ok)
        history_store_reset(words[2]);
    for (json_t *sample; ok && (sample = json_loadf(stdin, JSON_DISABLE_EOF_CHECK, NULL));
         json_decref(sample)) {
        ok = history_store_add(sample, &refusal);
        json_object_set_new(label, "version", json_integer(row_number(label, "version") + 1));
    }
    json_object_set_new(label, "mark", json_integer(row_number(label, "mark") ^ 1));
    free(package);
    package = ok ? history_store_pack(label, &size) : NULL;
    ok = package && file_save(words[1], package, size, 0600) == 0;
    if (!ok)
        fprintf(stderr, "backdate: %s\n", refusal.reason);
    free(package);
    json_decref(contents);
    return !ok;
}
