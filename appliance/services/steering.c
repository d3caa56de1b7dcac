#include "appliance/services/steering.h"

#include <stdlib.h>

#include "appliance/config/files.h"
#include "appliance/config/words.h"
#include "appliance/services/process.h"

static struct {
    struct process install;
    struct process admit;
    bool installed;
    json_t *admitted;
    json_t *admitting;
} steering = {.install = {.name = "lernas-steer", .urgent = true}, .admit = {.name = "nft", .urgent = true}};

bool steering_ready(void)
{
    if (!steering.installed) {
        char *program = installed_path("bin/lernas-steer");

        steering.installed = process_errand(&steering.install, COMMAND(program, "--this-is-a-head"));
        free(program);
    }
    return steering.installed;
}

bool steering_admit_to_ctdb(const json_t *addresses)
{
    if (!steering.admitting && json_equal(addresses, steering.admitted))
        return true;
    if (!steering.admitting)
        steering.admitting = json_deep_copy(addresses);

    char *list = value_text(steering.admitting);
    char *rules =
        text_format("flush set ip lernas ctdb_peers; add element ip lernas ctdb_peers { %s }", list);

    if (process_errand(&steering.admit, COMMAND("nft", rules))) {
        value_replace(&steering.admitted, steering.admitting);
        steering.admitting = NULL;
    }
    free(rules);
    free(list);
    return !steering.admitting && json_equal(addresses, steering.admitted);
}
