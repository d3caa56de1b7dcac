#include "appliance/admin/users/domain_tool.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/identity/domain.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/quorum/reports.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/machine.h"
#include "appliance/services/supervision/process.h"

#define TOOL_SECONDS "120"

json_t *domain_need(struct call *call)
{
    json_t *domain = json_array_get(call_table(call, "domains"), 0);

    if (!domain)
        refusal_fill_as(REFUSAL_NOT_FOUND, &call->refusal, NULL, "the cluster is in no domain");
    return domain;
}

bool domain_tool_run_in(struct call *call, const char *verb, const char *directory, const json_t *domain,
                        const char *last)
{
    char *program = installed_path("bin/lernas-domain");
    const char *cluster = row_text(call_table(call, "cluster"), "name");
    json_t *lines = machine_run_command(
        COMMAND("timeout", "--signal=KILL", TOOL_SECONDS, "unshare", "--mount", "--pid", "--kill-child",
                program, verb, directory, row_text(domain, "name"), cluster, call_text(call, "user"), last),
        &call->refusal);

    free(program);
    return config_keep(call->config, lines);
}

bool domain_tool_run(struct call *call, const char *verb, json_t *domain, const char *last)
{
    char directory[] = RUN_DIRECTORY "/domain-XXXXXX";
    const char *password = call_text(call, "password");

    if (!mkdtemp(directory))
        return call_refuse_as(call, REFUSAL_FAILED, NULL, "%s cannot be made: %m", directory);

    char *path = text_format("%s/password", directory);
    int error = *password ? file_save(path, password, strlen(password), 0600) : 0;

    if (!error)
        error = domain_write_files(domain, directory);

    bool done = !error && domain_tool_run_in(call, verb, directory, domain, last);

    if (done && (strcmp(verb, "join") == 0 || strcmp(verb, "prepare") == 0))
        error = domain_read_files(domain, directory);
    directory_remove(directory);
    free(path);
    return error ? call_refuse_as(call, REFUSAL_FAILED, NULL, "%s: %s", directory, strerror(-error)) : done;
}

const char *domain_older_head(void)
{
    rows_for_each (head, replica_table("heads")) {
        const json_t *report = reports_of(head_of(head));

        if (quorum_has(head_of(head)) && report && !json_object_get(report, "domain_keys"))
            return row_text(head, "name");
    }
    return NULL;
}

const char *domain_reported(const char *field)
{
    rows_for_each (head, replica_table("heads"))
        if (quorum_has(head_of(head)) && *row_text(reports_of(head_of(head)), field))
            return row_text(reports_of(head_of(head)), field);
    return NULL;
}
