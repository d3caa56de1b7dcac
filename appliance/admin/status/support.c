/* What helps somebody else to find a fault: the support bundle, and the trace of requests. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/admin/status/handlers.h"
#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/supervision/machine.h"
#include "appliance/services/supervision/process.h"

/* The bundle holds what an account that may only look can ask for, so it holds no secret. Left out are the
 * answers that depend on who asks, and those that name users' files. */
static bool belongs_in_bundle(const struct operation *operation)
{
    parameters_for_each (parameter, operation)
        if (parameter->required)
            return false;
    return operation->effect == OPERATION_READS && operation->audience == AUDIENCE_BY_EFFECT &&
           !operation->file && !operation->names_files;
}

static void write_answer(FILE *out, const struct call *call, const struct operation *operation)
{
    struct call part = {.operation = operation,
                        .arguments = json_object(),
                        .token = call->token,
                        .peer = call->peer,
                        .connection = -1};

    call_refresh(&part);
    fprintf(out, "\n===== lernas %s =====\n", operation->name);
    if (!operation->handler(&part))
        fputs(part.refusal.reason, out);
    else if (json_is_string(part.result))
        fputs(json_string_value(part.result), out);
    else if (json_is_object(part.result))
        json_dumpf(part.result, out, JSON_INDENT(2));
    rows_for_each (row, part.result) {
        json_dumpf(row, out, JSON_ENCODE_ANY);
        fputc('\n', out);
    }
    fputc('\n', out);
    call_end(&part);
}

static void write_machine(FILE *out)
{
    char path[] = RUN_DIRECTORY "/bundle.XXXXXX";
    int file = mkstemp(path);

    if (file < 0) {
        fprintf(out, "\nThe logs cannot be gathered: %s\n", strerror(errno));
        return;
    }

    char *program = installed_path("bin/lernas-gather");
    struct refusal refusal = {0};

    json_decref(machine_run_command(COMMAND(program, path, processes_log_directory()), &refusal));

    char *text = file_read_descriptor(file, NULL);

    fprintf(out, "%s%s\n", text ? text : strerror(errno), refusal.reason);
    free(text);
    free(program);
    unlink(path);
    close(file);
}

bool handle_support_bundle(struct call *call)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fputs("A lernas support bundle. It holds names and addresses, but no password, hash, key or token.\n",
          out);
    for (const struct operation *operation = call->operations; operation->name; operation++)
        if (belongs_in_bundle(operation))
            write_answer(out, call, operation);
    write_machine(out);
    fclose(out);
    call_answer(call, json_string(text_repair_utf8(text)));
    free(text);
    return true;
}

static bool switch_trace(struct call *call)
{
    return call_run(call, "UPDATE cluster SET trace = :on");
}

bool handle_trace_start(struct call *call)
{
    json_object_set_new(call->arguments, "on", json_true());
    return call_change(call, switch_trace) &&
           call_say(call, "every head logs each request, which slows it, until the trace is stopped");
}

bool handle_trace_stop(struct call *call)
{
    json_object_set_new(call->arguments, "on", json_false());
    return call_change(call, switch_trace) && call_say(call, "the trace is stopped");
}
