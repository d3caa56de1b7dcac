/* An HTTP request as the web admin reads it. The input's first lines are the CGI variables, and the rest is
 * the body. Whatever is accepted must be valid JSON, and is tried as the arguments of an operation. */
#include <assert.h>
#include <stdlib.h>
#include <unistd.h>

#include "appliance/protocol/operations.h"
#include "base/memory.h"
#include "fuzz.h"
#include "webui-cgi/naming.h"
#include "webui-cgi/request.h"

enum { VARIABLES = 7 };

static const char *const variables[VARIABLES] = {"REQUEST_METHOD", "PATH_INFO",          "QUERY_STRING",
                                                 "HTTP_COOKIE",    "HTTP_AUTHORIZATION", "CONTENT_TYPE",
                                                 "CONTENT_LENGTH"};

static void try_fields(const struct request *request)
{
    const struct operation *operation = naming_operation(request->path);
    char *text = json_dumps(request->fields, 0);

    assert(text);
    free(text);
    if (operation)
        json_decref(operation_arguments(operation, request->fields, &(struct refusal){0}));
}

static void try(const uint8_t *data, size_t size)
{
    char *text = memcpy(memory_new(size + 1), data, size);
    char *settings[VARIABLES + 1] = {0};
    char **usual = environ;
    char *rest = text;
    struct request request;

    /* setenv would keep every value for ever. */
    for (size_t i = 0; i < VARIABLES && rest; i++)
        assert(asprintf(&settings[i], "%s=%s", variables[i], strsep(&rest, "\n")) > 0);
    environ = settings;

    FILE *body = rest ? fmemopen(rest, (size_t)(text + size - rest), "r") : fmemopen(text, 0, "r");

    if (request_read(&request, body) == HTTP_OK)
        try_fields(&request);
    else
        assert(*request.problem);
    free(request_cookie("session"));
    request_authorization("Bearer");
    request_release(&request);
    fclose(body);
    environ = usual;
    for (size_t i = 0; i < VARIABLES; i++)
        free(settings[i]);
    free(text);
}

int main(int count, char **words)
{
    fuzz_init(count, words);
    fuzz_seed_text("GET\n/share/list\nname=a%20b&name=c+d\na=b; session=12\nBearer 34\n\n\n");
    fuzz_seed_text("POST\n/share/create\n\n\n\napplication/x-www-form-urlencoded\n41\n"
                   "name=h%C3%A9&networks=192.0.2.0%2F24,+a&x");
    fuzz_seed_text("POST\n/cluster/create\nname=x\n\n\napplication/json\n47\n"
                   "{\"cache-size\": \"1.5 GiB\", \"disk-patterns\": [\"\"]}");
    fuzz_run(try);
}
