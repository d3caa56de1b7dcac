#include "appliance/config/tree_settings.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "base/macros.h"

static const char TABLES[] =
    "PRAGMA temp_store = MEMORY;"
    "CREATE TEMP TABLE IF NOT EXISTS " TREE_QUOTAS " ("
    "  name TEXT NOT NULL UNIQUE,"
    "  bytes SIZE NOT NULL DEFAULT 0,"
    "  soft_bytes SIZE NOT NULL DEFAULT 0,"
    "  files INTEGER NOT NULL DEFAULT 0,"
    "  soft_files INTEGER NOT NULL DEFAULT 0,"
    "  grace DURATION NOT NULL DEFAULT 604800);"
    "CREATE TEMP TABLE IF NOT EXISTS " TREE_QUOTA_SCOPES " ("
    "  filesystem TEXT NOT NULL UNIQUE,"
    "  remove_others BOOLEAN NOT NULL DEFAULT FALSE);"
    "CREATE TEMP TABLE IF NOT EXISTS " TREE_UNDELETE " (share TEXT NOT NULL UNIQUE, keep DURATION NOT NULL);"
    "DELETE FROM " TREE_QUOTAS "; DELETE FROM " TREE_QUOTA_SCOPES "; DELETE FROM " TREE_UNDELETE;

static const struct quota_kind {
    const char *kind;
    const char *word; /* in a heading: the option of "quota set" */
    enum { NOBODY, OWNER, DIRECTORY } subject;
} quota_kinds[] = {
    {"share", "", NOBODY},
    {"user", "user", OWNER},
    {"group", "group", OWNER},
    {"each-user", "each-user", NOBODY},
    {"directory", "path", DIRECTORY},
    {"each-subdirectory", "each-subdirectory", DIRECTORY},
};

bool tree_settings_begin(struct config *config, struct refusal *refusal)
{
    return config_run(config, TABLES, NULL, refusal);
}

json_t *tree_settings_read(struct config *config)
{
    return json_pack("{s:O, s:O, s:O}", TREE_QUOTAS, config_rows(config, "SELECT * FROM " TREE_QUOTAS, NULL),
                     TREE_QUOTA_SCOPES, config_rows(config, "SELECT * FROM " TREE_QUOTA_SCOPES, NULL),
                     TREE_UNDELETE, config_rows(config, "SELECT * FROM " TREE_UNDELETE, NULL));
}

/* A heading is one line that ends at the first "]", and a directory's name may hold anything. */
static bool needs_escape(int byte)
{
    return byte == ']' || byte == '%' || (byte > 0 && byte < ' ') || byte == 0x7F;
}

/* The byte that an escape such as %5D at the start of `text` stands for, or 0. */
static int escaped_byte(const char *text)
{
    if (text[0] != '%' || !isxdigit((unsigned char)text[1]) || !isxdigit((unsigned char)text[2]))
        return 0;

    int byte = (int)strtol((char[]){text[1], text[2], '\0'}, NULL, 16);

    return needs_escape(byte) ? byte : 0;
}

static void write_subject(FILE *out, const char *subject)
{
    for (const char *at = subject; *at; at++) {
        if (*at == '%' ? escaped_byte(at) != 0 : needs_escape((unsigned char)*at))
            fprintf(out, "%%%02X", (unsigned)*at);
        else
            fputc(*at, out);
    }
}

json_t *tree_settings_quota_name(const char *share, const char *kind, const char *subject)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    fputs(share, out);
    for (size_t i = 0; i < COUNT_OF(quota_kinds); i++)
        if (strcmp(quota_kinds[i].kind, kind) == 0 && *quota_kinds[i].word)
            fprintf(out, ":%s%s", quota_kinds[i].word, *subject ? " " : "");
    write_subject(out, subject);
    fclose(out);

    json_t *name = json_string(text);

    free(text);
    return name;
}

/* A path comes out with a slash before each of its names, and no other. Free the result. */
static char *read_subject(const char *text, bool is_path)
{
    char *subject = text_format("/%s", text);
    char *to = is_path ? subject + 1 : subject;

    while (*text) {
        int byte = escaped_byte(text);

        if (!is_path || *text != '/' || to[-1] != '/')
            *to++ = (char)(byte ? byte : *text);
        text += byte ? strlen("%5D") : 1;
    }
    if (is_path && to > subject + 1 && to[-1] == '/')
        to--;
    *to = '\0';
    return subject;
}

static const char *after_blanks(const char *text)
{
    while (text_blank_length(text))
        text += text_blank_length(text);
    return text;
}

/* Moves `*text` past the kind's word. NULL if there is none. */
static const struct quota_kind *read_kind(const char **text)
{
    char *word = text_format("%s", *text);
    const struct quota_kind *found = NULL;
    size_t length = 0;

    for (; word[length] && word[length] != ':' && !text_blank_length(word + length); length++)
        if (word[length] == '_')
            word[length] = '-';
    word[length] = '\0';
    for (size_t i = 0; i < COUNT_OF(quota_kinds); i++)
        if (strcasecmp(quota_kinds[i].word, word) == 0)
            found = &quota_kinds[i];
    *text = after_blanks(*text + length + ((*text)[length] == ':' ? 1 : 0));
    free(word);
    return found;
}

static bool read_heading(json_t *quota, struct refusal *refusal)
{
    const char *name = row_text(quota, "name");
    size_t length = strcspn(name, ":");
    const char *rest = after_blanks(name + length + (name[length] ? 1 : 0));
    const struct quota_kind *kind = read_kind(&rest);

    if (!kind || (kind->subject == NOBODY && *rest) || (kind->subject == OWNER && !*rest))
        return refuse(refusal, NULL,
                      "a quota's heading is [quota SHARE], or has after SHARE one of :user WHO, :group WHO, "
                      ":each-user, :path DIRECTORY and :each-subdirectory DIRECTORY");

    char *share = text_format("%.*s", (int)length, name);
    char *subject = read_subject(rest, kind->subject == DIRECTORY);
    /* The top directory's quota is the share's. */
    bool is_top = strcmp(kind->kind, "directory") == 0 && strcmp(subject, "/") == 0;

    json_object_update_new(quota, json_pack("{s:s, s:s, s:s}", "share", text_trim(share), "kind",
                                            is_top ? "share" : kind->kind, "subject", is_top ? "" : subject));
    free(subject);
    free(share);
    return true;
}

static bool check_share(const json_t *row, const json_t *shares, struct refusal *refusal)
{
    const json_t *share = json_object_get(shares, row_text(row, "share"));

    return (share && !row_flag(share, "deleting")) ||
           refuse(refusal, NULL, "there is no section [share %.255s]; add it, or leave this one out too",
                  row_text(row, "share"));
}

static bool check_soft_limit(const json_t *quota, const char *soft, const char *hard, struct refusal *refusal)
{
    return !row_number(quota, hard) || row_number(quota, soft) <= row_number(quota, hard) ||
           refuse(refusal, NULL, "%s is above %s, which is never passed", soft, hard);
}

static bool check_rows(const json_t *set, const json_t *settings, const json_t *shares,
                       const json_t **culprit, struct refusal *refusal)
{
    rows_for_each (quota, json_object_get(set, TREE_QUOTAS)) {
        *culprit = quota;
        if (!read_heading(quota, refusal) || !check_share(quota, shares, refusal) ||
            !check_soft_limit(quota, "soft_bytes", "bytes", refusal) ||
            !check_soft_limit(quota, "soft_files", "files", refusal))
            return false;
    }
    rows_for_each (undelete, json_object_get(set, TREE_UNDELETE)) {
        *culprit = undelete;
        if (!check_share(undelete, shares, refusal))
            return false;
    }
    rows_for_each (scope, json_object_get(set, TREE_QUOTA_SCOPES)) {
        *culprit = scope;
        if (!rows_find(json_object_get(settings, "filesystems"), "name", row_text(scope, "filesystem")))
            return refuse(refusal, NULL,
                          "there is no filesystem \"%.80s\"; a share's limits go in [quota SHARE]",
                          row_text(scope, "filesystem"));
    }
    return true;
}

bool tree_settings_check(const json_t *set, const json_t *settings, const json_t **culprit,
                         struct refusal *refusal)
{
    json_t *shares = rows_index(json_object_get(settings, "shares"), "name");
    bool ok = check_rows(set, settings, shares, culprit, refusal);

    json_decref(shares);
    return ok;
}
