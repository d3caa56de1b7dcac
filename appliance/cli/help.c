#include "appliance/cli/help.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"

bool help_in_group(const struct operation *operation, const char *group)
{
    size_t length = strlen(group);

    return !length || (strncmp(operation->name, group, length) == 0 && strchr(" ", operation->name[length]));
}

/* NAME, DISKS..., --force, --home HOME. Free it. */
static char *spelling(const struct parameter *parameter)
{
    static const char *const values[] = {
        [PARAMETER_NUMBER] = "NUMBER", [PARAMETER_COUNT] = "NUMBER", [PARAMETER_SIZE] = "SIZE",
        [PARAMETER_SWITCH] = "yes|no", [PARAMETER_LIST] = "A,B",     [PARAMETER_DOCUMENT] = "FILE",
        [PARAMETER_DURATION] = "TIME",
    };
    const char *value = parameter->choices ? parameter->choices : values[parameter->type];
    char *upper = text_format("%s", parameter->name);
    char *text;

    for (char *letter = upper; *letter; letter++)
        *letter = (char)toupper(*letter);
    if (parameter->positional)
        text = text_format("%s%s", upper, parameter->type == PARAMETER_LIST ? "..." : "");
    else if (parameter->type == PARAMETER_FLAG)
        text = text_format("--%s", parameter->name);
    else
        text = text_format("--%s %s", parameter->name, value ? value : upper);
    free(upper);
    return text;
}

static char *synopsis(const struct program *program, const struct operation *operation)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    bool has_options = false;

    fprintf(out, "%s %s", program->name, operation->name);
    parameters_for_each (parameter, operation) {
        char *spelt = spelling(parameter);

        if (parameter->required || parameter->positional)
            fprintf(out, parameter->required ? " %s" : " [%s]", spelt);
        else
            has_options = true;
        free(spelt);
    }
    fputs(has_options ? " [OPTIONS]" : "", out);
    fclose(out);
    return text;
}

void help_group(FILE *out, const struct program *program, const char *group)
{
    fprintf(out, "Usage: %s COMMAND [ARGUMENTS] [--json] [--help]\n\n", program->name);
    if (!*group)
        fprintf(out, "%s\n\n", program->summary);
    for (const struct operation *operation = program->operations; operation->name; operation++)
        if (help_in_group(operation, group))
            fprintf(out, "  %-20s %s\n", operation->name, operation->summary);
    if (!*group && program->extra_word)
        fprintf(out, "  %-20s %s\n", program->extra_word, program->extra_summary);
}

static void explain_parameter(FILE *out, const struct parameter *parameter)
{
    char *spelt = spelling(parameter);

    fprintf(out, "  %-28s %s%s\n", spelt, parameter->help,
            parameter->type == PARAMETER_SECRET ? "; - reads it from standard input" : "");
    free(spelt);
}

void help_operation(FILE *out, const struct program *program, const struct operation *operation)
{
    char *usage = synopsis(program, operation);

    fprintf(out, "Usage: %s\n\n%s.\n\n", usage, operation->summary);
    free(usage);
    parameters_for_each (parameter, operation)
        explain_parameter(out, parameter);
    common_parameters_for_each (parameter, operation)
        explain_parameter(out, parameter);
    fprintf(out, "  %-28s %s\n", "--json", "Print the result as JSON");
}

static void complete_options(const struct operation *operation, const char *previous)
{
    const struct parameter *open =
        strncmp(previous, "--", 2) ? NULL : operation_parameter(operation, previous + 2);

    if (open && open->type != PARAMETER_FLAG) {
        const char *choices = open->type == PARAMETER_SWITCH ? "yes|no" : open->choices;

        for (size_t i = 0; choices && i < choices_length(choices); i++)
            putchar(choices[i] == '|' ? '\n' : choices[i]);
        return;
    }
    parameters_for_each (parameter, operation)
        if (!parameter->positional)
            printf("--%s\n", parameter->name);
    common_parameters_for_each (parameter, operation)
        printf("--%s\n", parameter->name);
    puts("--json\n--help");
}

void help_complete(const struct program *program, char **words)
{
    const char *first = words[0] ? words[0] : "";
    char *both = text_format("%s %s", first, words[0] && words[1] ? words[1] : "");
    const char *previous = "";

    for (char **word = words; *word; word++)
        previous = *word;
    for (const struct operation *operation = program->operations; operation->name; operation++) {
        const char *name = operation->name;

        if (strcmp(name, first) == 0 || strcmp(name, both) == 0)
            complete_options(operation, previous);
        else if (!words[0])
            printf("%.*s\n", (int)strcspn(name, " "), name);
        else if (!words[1] && *first && help_in_group(operation, first))
            puts(name + strlen(first) + 1);
    }
    if (!words[0] && program->extra_word)
        puts(program->extra_word);
    free(both);
}

static void write_roff(const char *request, const char *text)
{
    printf("%s\\&", request);
    for (; *text; text++) {
        if (*text == '-' || *text == '\\')
            fputs(*text == '-' ? "\\-" : "\\e", stdout);
        else
            putchar(*text);
    }
    puts("\\fR");
}

void help_manual(const struct program *program)
{
    for (const struct operation *operation = program->operations; operation->name; operation++) {
        char *usage = synopsis(program, operation);

        write_roff(".TP\n\\fB", usage);
        write_roff("", operation->summary);
        puts(".RS");
        parameters_for_each (parameter, operation) {
            char *spelt = spelling(parameter);

            write_roff(".TP\n\\fI", spelt);
            write_roff("", parameter->help);
            free(spelt);
        }
        puts(".RE");
        free(usage);
    }
}
