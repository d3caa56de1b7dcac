/* One head's copy of the history: a series of the cluster's traffic, and one of each filesystem's space.
 *
 * librrd changes its files in place, and trusts what it reads. So they lie in a directory that no restart
 * keeps, and what is saved or sent is a package: all of them at one instant, compressed, with a checksum.
 *
 * A sample is {"time", "traffic": {name: amount}, "space": {filesystem's id: [used, total] or null}}.
 */
#pragma once

#include "appliance/admin/events/series.h"
#include "appliance/config/rows.h"

enum traffic_value {
    TRAFFIC_BYTES_READ,
    TRAFFIC_BYTES_WRITTEN,
    TRAFFIC_READS,
    TRAFFIC_WRITES,
    TRAFFIC_OTHERS,
    TRAFFIC_READ_TIME,
    TRAFFIC_WRITE_TIME,
    TRAFFIC_OTHER_TIME,
    TRAFFIC_DISK_BYTES_READ,
    TRAFFIC_DISK_BYTES_WRITTEN,
    TRAFFIC_DISK_READS,
    TRAFFIC_DISK_WRITES,
    TRAFFIC_DISK_READ_TIME,
    TRAFFIC_DISK_WRITE_TIME,
    TRAFFIC_VALUES,
};

enum space_value { SPACE_USED, SPACE_TOTAL, SPACE_VALUES };

/* Begins an empty copy in `directory`, in the place of whatever was there. */
void history_store_reset(const char *directory);

/* Also forgets each filesystem that the sample does not name. */
bool history_store_add(const json_t *sample, struct refusal *refusal);

/* The time of the latest sample, or 0. */
int64_t history_store_latest(void);

/* Free the results. */
struct buckets *history_store_traffic(enum span span, enum series_measure measure, int64_t end);
struct buckets *history_store_space(const char *filesystem_id, enum span span, int64_t end);

/* A package also carries `label`, which is the caller's. NULL if a file cannot be read. Free it. */
void *history_store_pack(const json_t *label, size_t *size);

/* A package's contents, with its label as "label"; or NULL if it is damaged. Release the result. */
json_t *history_store_unpack(const void *package, size_t size);

/* Puts those contents in the place of the copy. If that fails, the copy is empty. */
bool history_store_replace(const json_t *contents, struct refusal *refusal);
