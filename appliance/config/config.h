/* The cluster's configuration: a small sqlite database, held in memory.
 *
 * Its image is the ledger's entry. A change is made on a private copy, checked, and proposed whole, so it
 * takes force everywhere or nowhere. One thread at a time may use a copy.
 *
 * Rows come out as JSON (rows.h). A column declared BOOLEAN is true or false, and one declared LIST is an
 * array.
 */
#pragma once

#include "appliance/config/refusal.h"
#include "appliance/config/rows.h"

struct config;

/* Opens a copy of an image, or with `size` 0 an empty configuration, and brings its schema up to date. */
struct config *config_open(const void *image, size_t size, struct refusal *refusal);
void config_close(struct config *config);

/* The same for what config_image has made in this process, without reading it all for damage. */
struct config *config_reopen(const void *image, size_t size);

/* Free the result. */
void *config_image(struct config *config, size_t *size);

/* Runs one or more statements. Each `:some_name` is bound to the field of `values` called some_name or
 * some-name, or else to NULL. Text never becomes part of a statement in any other way. */
bool config_run(struct config *config, const char *sql, const json_t *values, struct refusal *refusal);

/* The rows of a query, or its first row or NULL. They last until the configuration is closed. */
json_t *config_rows(struct config *config, const char *sql, const json_t *values);
json_t *config_row(struct config *config, const char *sql, const json_t *values);

/* Takes over `value` and keeps it until the configuration is closed. */
json_t *config_keep(struct config *config, json_t *value);

/* A new object with every table but the history and the retired ids, by name. "cluster" is its one row. */
json_t *config_settings(struct config *config);
