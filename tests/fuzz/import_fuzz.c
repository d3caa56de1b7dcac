/* `lernas config import`. What it accepts must be exported in a form that imports to the same again. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "appliance/config/export.h"
#include "appliance/config/text.h"
#include "fuzz.h"

static void *image;
static size_t image_size;

/* The export of what was imported, or NULL if it was refused. */
static char *import(const char *text, struct refusal *refusal)
{
    struct config *config = config_open(image, image_size, refusal);
    char *exported = export_read(config, text, refusal) ? export_write(config) : NULL;

    config_close(config);
    return exported;
}

static void try(const uint8_t *data, size_t size)
{
    struct refusal refusal = {0};
    char *text = text_decode(data, size, &refusal);
    char *first = text ? import(text, &refusal) : NULL;
    char *second = first ? import(first, &refusal) : NULL;

    if (first && (!second || strcmp(first, second) != 0)) {
        fprintf(stderr, "this export:\n%s\ncomes back as:\n%s\n", first, second ? second : refusal.reason);
        abort();
    }
    assert(first || *refusal.reason);
    free(second);
    free(first);
    free(text);
}

int main(int count, char **words)
{
    static const char EXAMPLE[] =
        "[cluster]\ncache_size = 1G\n"
        "[filesystem main]\nid = 9f3c0a51d2e47b68\nvolume = pool\n"
        "[address 192.0.2.101]\nhome = head1\n"
        "# a comment\n[share hr]\nfilesystem = main\nnetworks = 192.0.2.0/24, 198.51.100.7\ncomment = é\n"
        "[group staff]\ngid = 3000\n"
        "[user ann]\nuid = 2000\ngroups = staff\nnt_hash = 0123456789ABCDEF0123456789ABCDEF\n";
    struct refusal refusal = {0};
    struct config *config = config_open(NULL, 0, &refusal);

    config_run(config,
               "UPDATE cluster SET name = 'nas';"
               "INSERT INTO heads (id, name, address) VALUES (1, 'head1', '192.0.2.1')",
               NULL, &refusal);
    image = config_image(config, &image_size);
    config_close(config);

    char *exported = import(EXAMPLE, &refusal);

    if (!exported) {
        fprintf(stderr, "the example is refused: %s\n", refusal.reason);
        return EXIT_FAILURE;
    }
    fuzz_init(count, words);
    fuzz_seed_text(EXAMPLE);
    fuzz_seed_text(exported);
    free(exported);
    fuzz_seed("\xFF\xFE[\0c\0]\0\r\0\n\0", 12);
    fuzz_run(try);
}
