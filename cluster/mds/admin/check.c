#include "mds/admin/check.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/admin/request.h"
#include "mds/check/check.h"
#include "mds/core/format.h"
#include "mds/maintenance/jobs.h"

int admin_repair(struct admin_request *admin)
{
    struct report report;
    unsigned repaired = check_and_repair(admin->request, &report);

    json_object_update_new(admin->answer, json_pack("{s:i, s:i, s:s}", "mended", repaired, "faults",
                                                    report.faults, "report", report.text.data));
    bytes_free(&report.text);
    return 0;
}

int admin_check_start(struct admin_request *admin)
{
    uint64_t running = job_unfinished(admin->mds, JOB_CHECK);
    bool repairs = json_is_true(json_object_get(admin->fields, "repair"));

    if (running)
        return admin_refuse(admin, -EALREADY, "job %" PRIu64 " is checking it; wait for that, or cancel it",
                            running);
    return admin_start_job(admin, (struct job_record){.kind = JOB_CHECK, .arguments[CHECK_REPAIRS] = repairs},
                           admin->mds->setup.volume->name);
}

int admin_check_report(struct admin_request *admin)
{
    uint64_t id = 0;
    int error = admin_number(admin, "id", &id);

    if (error)
        return error;
    const char *report = checker_report(admin->mds, id);

    if (!report)
        return admin_refuse(admin, -ENOENT, "the report of job %" PRIu64 " is no longer kept", id);
    return json_object_set_new(admin->answer, "report", json_string(report));
}
