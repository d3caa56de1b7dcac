/* `fs check`, and its repair: as the server runs them. The check itself is a long read (inspection.h). */
#pragma once

#include "mds/maintenance/jobs.h"
#include "store/report.h"

struct checker *checker_new(void);
void checker_free(struct mds *mds);

/* A procedure, for CALL_CHECK. */
handler handle_check;
/* For a procedure. Returns how many faults it has repaired. The caller frees the report's text. */
unsigned check_and_repair(struct request *request, struct report *report);

enum { CHECK_REPAIRS }; /* the argument of its job */
job_runner run_check;
/* NULL unless that job was the last check on this server. */
const char *checker_report(const struct mds *mds, uint64_t job);
