#include "appliance/cli/output.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <utf8proc.h>

#include "appliance/config/export.h"
#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "appliance/config/volume_problems.h"
#include "base/macros.h"
#include "base/text.h"

enum { COLUMN_MAX = 16 };

static int width_of(const char *text)
{
    utf8proc_int32_t character;
    utf8proc_ssize_t length;
    int width = 0;

    for (; *text && (length = utf8proc_iterate((const uint8_t *)text, -1, &character)) > 0; text += length)
        width += utf8proc_charwidth(character);
    return width;
}

/* Without a row, the column's heading. Free it. */
static char *cell(const json_t *row, const char *column)
{
    char *text = row ? operation_cell(row, column) : text_format("%s", operation_heading(column));

    for (char *letter = text; *letter; letter++) {
        if (!row)
            *letter = (char)(*letter == '_' ? ' ' : toupper(*letter));
        else if (iscntrl((unsigned char)*letter))
            *letter = '?';
    }
    if (*text)
        return text;
    free(text);
    return text_format("-");
}

static void pass_row(const json_t *row, const json_t *columns, int widths[COLUMN_MAX], bool print)
{
    size_t count = MIN(json_array_size(columns), COLUMN_MAX);

    for (size_t i = 0; i < count; i++) {
        char *text = cell(row, json_string_value(json_array_get(columns, i)));

        widths[i] = MAX(widths[i], width_of(text));
        if (print && i + 1 < count)
            printf("%s%*s", text, widths[i] - width_of(text) + 2, "");
        else if (print)
            puts(text);
        free(text);
    }
}

void output_table(const json_t *rows, const char *columns)
{
    json_t *names = operation_columns(columns, rows);
    int widths[COLUMN_MAX] = {0};

    rows_for_each (row, rows)
        pass_row(row, names, widths, false);
    pass_row(NULL, names, widths, true);
    rows_for_each (row, rows)
        pass_row(row, names, widths, true);
    json_decref(names);
}

static void output_fields(json_t *object)
{
    const char *name;
    json_t *value;

    json_object_foreach (object, name, value) {
        char *text = cell(object, name);

        printf("%-20s %s\n", name, text);
        free(text);
    }
}

static void output_effects(const json_t *effects)
{
    rows_for_each (effect, effects) {
        char *what = cell(effect, "what");

        printf("  %s %s\n", row_text(effect, "kind"), what);
        free(what);
    }
}

/* The text is usually sent to a file, where nobody would see them. */
static void repeat_warnings(const char *text)
{
    while (text && begins(text, EXPORT_WARNING)) {
        const char *warning = text + strlen(EXPORT_WARNING);

        text = strchrnul(warning, '\n');
        fprintf(stderr, "lernas: %.*s\n", (int)(text - warning), warning);
        text += strspn(text, "\n");
    }
}

int output_result(const struct command *command, json_t *result)
{
    repeat_warnings(json_string_value(result));
    if (command->json) {
        json_dumpf(result, stdout, JSON_INDENT(2) | JSON_ENCODE_ANY);
        putchar('\n');
    } else if (json_is_string(result)) {
        fputs(json_string_value(result), stdout);
    } else if (json_is_array(result)) {
        output_table(result, command->operation->columns ? command->operation->columns : "name");
    } else if (row_flag(result, "dry_run")) {
        puts(json_array_size(json_object_get(result, "effects"))
                 ? "Nothing was changed. Without --dry-run, this"
                 : "Nothing was changed. This would destroy nothing, and cut nobody off.");
        output_effects(json_object_get(result, "effects"));
    } else if (json_object_get(result, "message")) {
        puts(row_text(result, "message"));
        output_effects(json_object_get(result, "losses"));
    } else if (json_object_get(result, "quorate")) {
        output_status(result);
    } else {
        output_fields(result);
    }
    if (fflush(stdout) || ferror(stdout)) {
        perror("lernas: the output cannot be written");
        return EXIT_FAILURE;
    }
    return row_flag(result, "failed") ? EXIT_FAILURE : EXIT_SUCCESS;
}

static void output_part(const json_t *rows, const char *columns)
{
    if (!json_array_size(rows))
        return;
    putchar('\n');
    output_table(rows, columns);
}

static void output_guards(const json_t *head)
{
    const char *guard;
    json_t *state;

    json_object_foreach (json_object_get(head, "guards"), guard, state)
        if (strcmp(json_string_value(state), "off") != 0)
            printf("Guard %s on %s: %s.\n", guard, row_text(head, "name"), json_string_value(state));
}

/* Takes over `problems`. */
static void output_sentences(json_t *problems)
{
    rows_for_each (problem, problems) {
        char *sentence = cell(problem, "sentence");

        printf("%s: %s.\n", row_is(problem, "level", "bad") ? "Fault" : "Warning", sentence);
        free(sentence);
    }
    json_decref(problems);
}

static void output_volumes(const json_t *status)
{
    json_t *disks = json_array();
    json_t *jobs = json_array();

    rows_for_each (filesystem, json_object_get(status, "filesystems")) {
        json_array_extend(disks, json_object_get(filesystem, "disks"));
        rows_for_each (job, json_object_get(filesystem, "jobs"))
            if (!*row_text(job, "ended"))
                json_array_append(jobs, job);
    }
    output_part(disks, "volume,number,path,state,bytes,bytes_used");
    output_part(jobs, "id,kind,subject,state,progress,seconds_left");
    json_decref(jobs);
    json_decref(disks);
}

static void output_problems(const json_t *status)
{
    const char *service;
    json_t *state;

    rows_for_each (head, json_object_get(status, "heads"))
        json_object_foreach (json_object_get(head, "services"), service, state)
            if (strcmp(json_string_value(state), "failing") == 0)
                printf("%s keeps failing on %s; see its log there.\n", service, row_text(head, "name"));
    rows_for_each (head, json_object_get(status, "heads"))
        if (row_flag(status, "quorate") && !row_is(head, "refusal", ""))
            printf("%s is kept out: %s.\n", row_text(head, "name"), row_text(head, "refusal"));
    rows_for_each (head, json_object_get(status, "heads"))
        output_guards(head);
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        if (row_flag(status, "quorate") && !row_is(filesystem, "problem", ""))
            printf("Filesystem \"%s\": %s\n", row_text(filesystem, "name"), row_text(filesystem, "problem"));
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        output_sentences(volume_problems_of(filesystem));
    output_sentences(json_incref(json_object_get(status, "warnings")));
    rows_for_each (head, json_object_get(status, "heads"))
        if (row_flag(head, "slow"))
            printf("Warning: %s answers slowly.\n", row_text(head, "name"));
}

static void output_notes(const json_t *status)
{
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        if (row_number(filesystem, "format") == 1)
            printf("Filesystem \"%s\" has format 1: %s.\n", row_text(filesystem, "name"),
                   row_text(filesystem, "note"));
}

void output_status(const json_t *status)
{
    static const struct {
        const char *field;
        const char *columns;
    } parts[] = {
        {"heads", "name,address,state,ready,smb,drained"},
        {"addresses", "address,head,home"},
        {"filesystems", "name,volume,metadata_server,shadow_server,phase,bytes_total,bytes_free"},
    };

    if (row_flag(status, "quorate"))
        printf("Cluster \"%s\" has a quorum, as %s sees it.\n", row_text(status, "cluster"),
               row_text(status, "head"));
    else
        printf("Not serving: %s.\n", row_text(status, "problem"));
    output_problems(status);
    output_notes(status);
    if (row_flag(status, "trace"))
        puts("Every request is traced, which slows it; \"lernas trace stop\" ends that.");
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        output_part(json_object_get(status, parts[i].field), parts[i].columns);
    output_volumes(status);
}
