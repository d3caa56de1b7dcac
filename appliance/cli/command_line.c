#include "appliance/cli/command_line.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/cli/help.h"
#include "appliance/config/files.h"
#include "appliance/config/rows.h"
#include "appliance/config/text.h"

struct reader {
    const struct operation *operation;
    char **words;
    const struct parameter *next_positional;
    json_t *given;
    struct refusal refusal;
};

int command_refused(const struct program *program, const struct command *command,
                    const struct refusal *refusal)
{
    if (command->json) {
        json_t *error = json_pack("{s:s, s:s, s:s}", "error", refusal->reason, "code",
                                  refusal_code_name(refusal_code_of(refusal)), "field", refusal->field);

        json_dumpf(error, stdout, 0);
        putchar('\n');
        json_decref(error);
    }
    fprintf(stderr, "%s: %s\n", program->name, refusal->reason);
    if (!refusal->misuse)
        return EXIT_FAILURE;
    fprintf(stderr, "See \"%s%s%s --help\".\n", program->name, command->operation ? " " : "",
            command->operation ? command->operation->name : "");
    return EXIT_MISUSE;
}

static bool misused(struct reader *reader, const char *complaint, const char *word)
{
    refusal_fill(&reader->refusal, NULL, "\"%.80s\" %s", word, complaint);
    reader->refusal.misuse = true;
    return false;
}

static char *read_text(struct reader *reader, const char *path)
{
    size_t size;
    char *data = strcmp(path, "-") == 0 ? file_read_descriptor(STDIN_FILENO, &size) : file_read(path, &size);
    char *text = data ? text_decode(data, size, &reader->refusal) : NULL;

    if (!text)
        refusal_fill_as(REFUSAL_INVALID, &reader->refusal, NULL, "%s: %s", path,
                        data ? reader->refusal.reason : strerror(errno));
    free(data);
    return text;
}

static bool store(struct reader *reader, const struct parameter *parameter, const char *word)
{
    bool secret = parameter->type == PARAMETER_SECRET;
    char *text = parameter->type == PARAMETER_DOCUMENT || (secret && strcmp(word, "-") == 0)
                     ? read_text(reader, word)
                     : text_format("%s", word);

    if (!text)
        return false;
    if (secret && !parameter->wraps)
        text[strcspn(text, "\n")] = '\0';

    json_t *value = json_string(text);
    json_t *earlier = json_object_get(reader->given, parameter->name);

    if (value && parameter->type == PARAMETER_LIST)
        value_replace(&value, list_split(text));
    free(text);
    if (!value)
        return refuse_as(REFUSAL_INVALID, &reader->refusal, parameter->name, "the %s is not valid UTF-8",
                         parameter->name);
    if (!earlier)
        return json_object_set_new(reader->given, parameter->name, value) == 0;
    json_array_extend(earlier, value);
    json_decref(value);
    return parameter->type == PARAMETER_LIST || misused(reader, "is given twice", parameter->name);
}

static bool read_positional(struct reader *reader, const char *word)
{
    const struct parameter *parameter = reader->next_positional;

    while (parameter && parameter->name && !parameter->positional)
        parameter++;
    if (!parameter || !parameter->name)
        return misused(reader, "is one argument too many", word);
    reader->next_positional = parameter->type == PARAMETER_LIST ? parameter : parameter + 1;
    return store(reader, parameter, word);
}

static bool read_option(struct reader *reader, char *word)
{
    char *value = word;
    const char *name = strsep(&value, "=");
    const struct parameter *parameter =
        name[1] == '-' ? operation_parameter(reader->operation, name + 2) : NULL;
    const char *next = *reader->words;
    bool on;

    if (!parameter || parameter->positional)
        return misused(reader, "is not an option of this command", name);
    if (value)
        return store(reader, parameter, value);
    /* A bare --read-only means yes. */
    if (parameter->type == PARAMETER_FLAG ||
        (parameter->type == PARAMETER_SWITCH && !(next && switch_parse(next, &on))))
        return store(reader, parameter, "yes");
    return next ? store(reader, parameter, *reader->words++) : misused(reader, "needs a value", name);
}

static bool ask_for_secrets(struct reader *reader)
{
    parameters_for_each (parameter, reader->operation) {
        if (parameter->type != PARAMETER_SECRET || !parameter->required ||
            json_object_get(reader->given, parameter->name) || !isatty(STDIN_FILENO))
            continue;
        fprintf(stderr, "%s: ", parameter->name);

        const char *typed = getpass("");

        if (typed && !store(reader, parameter, typed))
            return false;
    }
    return true;
}

static bool read_arguments(struct reader *reader)
{
    bool options_ended = false;
    bool ok = true;

    while (ok && *reader->words) {
        char *word = *reader->words++;

        if (options_ended || word[0] != '-' || !word[1])
            ok = read_positional(reader, word);
        else if (strcmp(word, "--") == 0)
            options_ended = true;
        else if (strcmp(word, "--json") != 0)
            ok = read_option(reader, word);
    }
    return ok && ask_for_secrets(reader);
}

static bool has_option(char **words, const char *option)
{
    for (; *words && strcmp(*words, "--") != 0; words++)
        if (strcmp(*words, option) == 0)
            return true;
    return false;
}

/* Moves `*words` past the operation's name. */
static const struct operation *find_operation(const struct program *program, char ***words)
{
    char **word = *words;

    while (*word && strcmp(*word, "--json") == 0)
        word++;
    if (!*word)
        return NULL;

    char *both = text_format("%s %s", word[0], word[1] ? word[1] : "");
    const struct operation *operation = operation_find(program->operations, both);

    free(both);
    *words = word + (operation ? 2 : 1);
    return operation ? operation : operation_find(program->operations, word[0]);
}

static int explain_commands(const struct program *program, char **words, bool asked)
{
    const char *group = "";

    for (const struct operation *operation = program->operations; *words && operation->name; operation++)
        if (help_in_group(operation, *words))
            group = *words;

    const char *unknown = *group ? words[1] : words[0];

    if (unknown && *unknown != '-' && strcmp(unknown, "help") != 0) {
        fprintf(stderr, "%s: there is no command \"%s%s%s\"\n", program->name, group, *group ? " " : "",
                unknown);
        asked = false;
    }
    help_group(asked ? stdout : stderr, program, group);
    return asked ? EXIT_SUCCESS : EXIT_MISUSE;
}

struct command command_read(const struct program *program, char **words)
{
    const char *first = *words ? *words : "";
    bool help = has_option(words, "--help") || has_option(words, "-h") || strcmp(first, "help") == 0;
    struct reader reader = {.words = words, .given = json_object()};
    struct command command = {find_operation(program, &reader.words), NULL, has_option(words, "--json")};

    if (strcmp(first, "--complete") == 0) {
        help_complete(program, words + 1);
    } else if (strcmp(first, "--manual") == 0) {
        help_manual(program);
    } else if (!command.operation) {
        exit(explain_commands(program, words, help));
    } else if (help) {
        help_operation(stdout, program, command.operation);
    } else {
        reader.operation = command.operation;
        reader.next_positional = command.operation->parameters;
        if (read_arguments(&reader))
            command.arguments = operation_arguments(command.operation, reader.given, &reader.refusal);
        json_decref(reader.given);
        if (!command.arguments)
            exit(command_refused(program, &command, &reader.refusal));
        return command;
    }
    exit(EXIT_SUCCESS);
}
