/* lernas lab: a whole cluster on one machine. */
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/cli/output.h"
#include "appliance/config/files.h"
#include "appliance/config/text.h"
#include "appliance/lab/cgroup.h"
#include "appliance/lab/cluster.h"
#include "appliance/lab/disks.h"
#include "appliance/lab/lifetime.h"
#include "appliance/lab/machine.h"
#include "appliance/lab/wiring.h"

/* clang-format off */
#define ONE_HEAD .parameters = PARAMETERS({"head", PARAMETER_TEXT, "Such as head1", .required = true, .positional = true})
#define DISK {"disk", PARAMETER_TEXT, "Such as disk2", .required = true, .positional = true}
#define PATH {"head", PARAMETER_TEXT, .help = "Only this head's path to it"}

static const struct operation verbs[] = {
    {"up", "Start the lab, and return when every address serves; kept disks are used again",
     .parameters = PARAMETERS(
         {"heads", PARAMETER_NUMBER, .help = "3 if not given"},
         {"disks", PARAMETER_NUMBER, .help = "2 if not given, or as many as the layout needs"},
         {"disk-size", PARAMETER_SIZE, .help = "Of each sparse file; 8G if not given"},
         {"layout", PARAMETER_TEXT, "mirror, unless there is one disk; K+M is parity, such as 4+2",
          .choices = "mirror|stripe|" PARITY_CHOICE},
         {"cache-size", PARAMETER_SIZE, .help = "Of each head; 1G if not given"},
         {"blank", PARAMETER_FLAG, .help = "Leave the heads as new, to be set up in a browser"},
         {"disk-faults", PARAMETER_FLAG, .help = "Let disks be failed, hung and slowed; it costs speed"},
         {"beside", PARAMETER_TEXT, .help = "The directory of a lab whose network this one joins, as another site"},
         {"attach", PARAMETER_FLAG, .help = "Give this machine a link to the lab"})},
    {"down", "Stop the lab and delete its data",
     .parameters = PARAMETERS({"keep", PARAMETER_FLAG, .help = "Shut down cleanly, and keep the data"})},
    {"info", .summary = "Show the lab's addresses, disks and passwords"},
    {"kill", "Power a head off", ONE_HEAD},
    {"start", "Power a head on", ONE_HEAD},
    {"wipe", "Give a head that is off a blank boot disk", ONE_HEAD},
    {"freeze", "Stop every process of a head in mid-flight", ONE_HEAD},
    {"thaw", "Let a frozen head go on", ONE_HEAD},
    {"cut", "Cut a head off the network, with its disks still attached", ONE_HEAD},
    {"heal", "Connect a head to the network again", ONE_HEAD},
    {"fail-disk", "Make every request to a disk fail", .parameters = PARAMETERS(DISK, PATH)},
    {"hang-disk", "Hold every request to a disk",
     .parameters = PARAMETERS(DISK, PATH, {"opens", PARAMETER_FLAG, .help = "Hold whoever opens it, too"})},
    {"protect-disk", "Make every write to a disk fail, while reads work", .parameters = PARAMETERS(DISK, PATH)},
    {"slow-disk", "Delay every request to a disk",
     .parameters = PARAMETERS(DISK, PATH, {"milliseconds", PARAMETER_NUMBER, .help = "100 if not given"})},
    {"restore-disk", "Make a disk work again, with what it held", .parameters = PARAMETERS(DISK, PATH)},
    {"grow-disk", "Make a disk larger",
     .parameters = PARAMETERS(DISK, {"size", PARAMETER_SIZE, "Its new size", .required = true, .positional = true})},
    {"add-disk", "Plug in an empty disk that every head sees, and show its path",
     .parameters = PARAMETERS({"size", PARAMETER_SIZE, .help = "That of the first disks if not given"})},
    {"exec", "Run a command on a head, and pass on its output and status",
     .parameters = PARAMETERS(
         {"head", PARAMETER_TEXT, "Such as head1, or client", .required = true, .positional = true},
         {"command", PARAMETER_LIST, "After --", .required = true, .positional = true})},
    {0},
};
/* clang-format on */

static const struct program program = {
    "lernas lab",
    "Runs a whole cluster on this machine, and touches none of the machine's own services.\n"
    "The lab is kept in $LERNAS_LAB, or else in " LAB_DEFAULT_DIRECTORY ".",
    .operations = verbs,
};

static bool is(const struct command *command, const char *verb)
{
    return strcmp(command->operation->name, verb) == 0;
}

static json_t *describe(const struct lab *lab)
{
    struct lab_head first = lab_head(lab, 1);
    json_t *heads = json_array();

    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);

        json_array_append_new(
            heads, json_pack("{s:s, s:s, s:s}", "name", head.name, "address", head.address, "vip", head.vip));
    }
    return json_pack("{s:o, s:o, s:s, s:s, s:s, s:s, s:s, s:o, s:s, s:s}", "heads", heads, "disks",
                     lab_disks(lab), "directory", lab->directory, "client_netns", lab->client_netns, "share",
                     LAB_SHARE, "user", LAB_USER, "password", row_text(lab->plan, "password"), "admin_url",
                     json_sprintf("https://%s/", first.vip), "admin_user", LAB_ADMINISTRATOR,
                     "admin_password", row_text(lab->plan, "admin_password"));
}

static void print_guide(const struct lab *lab, const json_t *info)
{
    char *lernas = installed_path("bin/lernas");
    struct lab_head first = lab_head(lab, 1);
    struct lab_head last = lab_head(lab, lab_head_count(lab));

    output_table(json_object_get(info, "heads"), "name,address,vip");
    printf("\nNFS         mount -t nfs %s:/" LAB_SHARE " /mnt\n", first.vip);
    printf("SMB         smbclient //%s/" LAB_SHARE " -U " LAB_USER "%%%s\n", last.vip,
           row_text(info, "password"));
    printf("Windows     net use Z: \\\\%s\\" LAB_SHARE " /user:" LAB_USER " %s\n", last.vip,
           row_text(info, "password"));
    printf("Admin page  %s as " LAB_ADMINISTRATOR ", password %s\n", row_text(info, "admin_url"),
           row_text(info, "admin_password"));
    printf("Commands    %s lab exec head1 -- lernas status\n", lernas);
    printf("Failover    %s lab kill head1\n", lernas);
    printf("Files       %s\n", lab->directory);
    if (!wiring_exists(lab))
        printf("\nThe lab is down.\n");
    else if (!wiring_host_attached(lab))
        printf("\nThis machine has no link to the lab: run clients with \"%s lab exec client -- ...\".\n",
               lernas);
    free(lernas);
}

static bool show(const struct lab *lab, const struct command *command)
{
    json_t *info = describe(lab);

    if (command->json)
        output_result(command, info);
    else
        print_guide(lab, info);
    json_decref(info);
    return true;
}

static bool act_on_head(struct lab *lab, const struct command *command)
{
    struct lab_head head;

    if (!lab_find_head(lab, row_text(command->arguments, "head"), &head))
        return false;
    if (is(command, "wipe"))
        return machine_wipe(lab, &head);
    if (!wiring_exists(lab))
        return lab_refuse(lab, "the lab is down; \"lernas lab up\" starts it");
    if (is(command, "kill"))
        return machine_power_off(lab, &head);
    if (is(command, "start"))
        return machine_running(lab, &head) || (machine_power_on(lab, &head) && cluster_await(lab, &head));
    if (!machine_running(lab, &head))
        return lab_refuse(lab, "%s is off; \"lernas lab start %s\" powers it on", head.name, head.name);
    if (is(command, "freeze"))
        return cgroup_freeze(lab, head.name, true);
    if (is(command, "cut"))
        return wiring_plug(lab, &head, false);
    if (is(command, "thaw"))
        return !cgroup_frozen(lab, head.name) ||
               (cgroup_freeze(lab, head.name, false) && cluster_await(lab, &head));
    return wiring_plugged(lab, &head) || (wiring_plug(lab, &head, true) && cluster_await(lab, &head));
}

static bool act_on_disk(struct lab *lab, const struct command *command)
{
    const json_t *given = command->arguments;
    const char *disk = row_text(given, "disk");
    int64_t delay_ms = json_object_get(given, "milliseconds") ? row_number(given, "milliseconds") : 100;
    struct path_condition condition = {PATH_WORKING};

    if (is(command, "grow-disk"))
        return disks_grow(lab, disk, row_number(given, "size"));
    if (!wiring_exists(lab) || !row_flag(lab->plan, "adapters"))
        return lab_refuse(lab, "this needs a lab that was started with \"lernas lab up --disk-faults\"%s",
                          wiring_exists(lab) ? "; run \"lernas lab down --keep\" first" : "");
    if (delay_ms > PATH_DELAY_MAX_MS)
        return lab_refuse(lab, "a delay is at most %d ms; hang-disk has no limit", PATH_DELAY_MAX_MS);
    if (is(command, "fail-disk"))
        condition.state = PATH_FAILED;
    else if (is(command, "hang-disk"))
        condition.state = row_flag(given, "opens") ? PATH_RECOVERING : PATH_HUNG;
    else if (is(command, "protect-disk"))
        condition.state = PATH_READ_ONLY;
    else if (is(command, "slow-disk"))
        condition.delay_ms = (unsigned)delay_ms;
    return disks_set_condition(lab, disk, json_string_value(json_object_get(given, "head")), condition);
}

static bool add_disk(struct lab *lab, const struct command *command)
{
    json_t *path = disks_add(lab, row_number(command->arguments, "size"));

    if (!path)
        return false;

    json_t *result = json_pack("{s:o}", "disk", path);

    if (command->json)
        output_result(command, result);
    else
        puts(row_text(result, "disk"));
    json_decref(result);
    return true;
}

static bool need_lab(struct lab *lab)
{
    return lab->plan || lab_refuse(lab, "there is no lab in %s; \"lernas lab up\" makes one", lab->directory);
}

static bool act(struct lab *lab, const struct command *command)
{
    if (!lab_open(lab, is(command, "up")))
        return false;
    if (is(command, "up"))
        return lifetime_up(lab, command->arguments) && show(lab, command);
    if (is(command, "info"))
        return need_lab(lab) && show(lab, command);
    if (is(command, "add-disk"))
        return need_lab(lab) && add_disk(lab, command);

    bool done;

    if (is(command, "down"))
        done = lifetime_down(lab, row_flag(command->arguments, "keep"));
    else if (operation_parameter(command->operation, "disk"))
        done = need_lab(lab) && act_on_disk(lab, command);
    else
        done = need_lab(lab) && act_on_head(lab, command);
    if (done && command->json)
        puts("{}");
    return done;
}

/* The command's words are passed on as they are, whatever they look like. NULL if this is no such line. */
static char **guest_command(char **words)
{
    if (!words[0] || strcmp(words[0], "exec") != 0 || !words[1] || *words[1] == '-' || !words[2])
        return NULL;
    if (strcmp(words[2], "--") == 0)
        return words[3] ? words + 3 : NULL;
    return *words[2] == '-' ? NULL : words + 2;
}

int main(int count, char **words)
{
    char *path =
        text_format("%s:/usr/sbin:/usr/bin:/sbin:/bin", getenv("PATH") ? getenv("PATH") : "/usr/local/bin");
    struct command command = {0};
    struct lab lab;

    setenv("PATH", path, true);
    free(path);
    if (count < 1 || sodium_init() < 0)
        return EXIT_FAILURE;

    char **guest = guest_command(words + 1);

    if (guest) {
        int status = lab_open(&lab, false) && need_lab(&lab) ? machine_exec(&lab, words[2], guest) : -1;

        return status >= 0 ? status : command_refused(&program, &command, &lab.refusal);
    }
    command = command_read(&program, words + 1);
    if (is(&command, "exec")) {
        refusal_fill(&lab.refusal, NULL, "write it as \"lernas lab exec HEAD -- COMMAND\"");
        lab.refusal.misuse = true;
    } else if (act(&lab, &command)) {
        return EXIT_SUCCESS;
    }
    return command_refused(&program, &command, &lab.refusal);
}
