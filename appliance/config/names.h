/* Names as Samba takes and compares them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* In characters: the most that Windows takes. */
enum { SHARE_NAME_MAX = 80, GROUP_NAME_MAX = 64 };

size_t text_count_characters(const char *text);
bool text_has_control(const char *text);

/* Without case and without blanks, as Samba compares the names of sections. Free it. */
char *name_fold(const char *name);

/* With each letter and its accents as one character (NFC), as groups are named. Text from a Mac may have them
 * apart, and looks the same. Free it. */
char *name_compose(const char *name);

/* Why a share, or a group, cannot have that name; or NULL. */
const char *share_name_fault(const char *name);
const char *group_name_fault(const char *name);
