#include "appliance/services/supervision/arguments.h"

#include <stdlib.h>

#include "appliance/config/files.h"
#include "base/memory.h"

const char **arguments_from(const json_t *list)
{
    const char **arguments = memory_new((json_array_size(list) + 1) * sizeof(*arguments));

    for (size_t i = 0; i < json_array_size(list); i++)
        arguments[i] = json_string_value(json_array_get(list, i));
    return arguments;
}

json_t *arguments_program(const char *name)
{
    char *directory = installed_path("bin");
    json_t *path = json_sprintf("%s/%s", directory, name);

    free(directory);
    return path;
}

bool arguments_run(bool (*run)(struct process *, const char *const *), struct process *process, json_t *words)
{
    const char **arguments = arguments_from(words);
    bool result = run(process, arguments);

    free(arguments);
    json_decref(words);
    return result;
}
