/* lernas: the command line. It knows no operation by name; it asks lernas-manager for those in the table. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/cli/output.h"
#include "appliance/cli/progress.h"
#include "appliance/config/files.h"
#include "appliance/protocol/client.h"

static const struct program lernas = {
    "lernas",
    "Administers a lernas cluster, from any of its heads.",
    operations,
    "lab",
    "Run a whole cluster on this machine",
};

/* The lab is a program of its own, since it needs no manager. */
static void pass_to_lab(char **words)
{
    bool completing = words[1] && strcmp(words[1], "--complete") == 0;
    char **lab = completing ? words + 2 : words + 1;

    if (!*lab || strcmp(*lab, lernas.extra_word) != 0)
        return;
    *lab = words[1];
    words[1] = installed_path("bin/lernas-lab");
    execv(words[1], words + 1);
    perror(words[1]);
    exit(EXIT_FAILURE);
}

int main(int count, char **words)
{
    struct refusal refusal = {0};

    if (count < 1)
        return EXIT_MISUSE;
    pass_to_lab(words);

    struct command command = command_read(&lernas, words + 1);
    json_t *result = admin_watch(command.operation->name, command.arguments, getenv("LERNAS_TOKEN"),
                                 progress_wanted() ? progress_draw : NULL, &refusal);

    progress_erase();
    return result ? output_result(&command, result) : command_refused(&lernas, &command, &refusal);
}
