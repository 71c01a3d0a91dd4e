#include "support/simulator.h"

#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "support/scratch.h"

enum {
    HEADER_SIZE = 10,
    TEXT_SIZE = 1024,
    PAUSE_MICROSECONDS = 2000,
    MAX_PAUSES = 60000,
};

#define STARTUP_CLEAR "80010000000c000001440000"
#define STARTUP_STATE "80010000000c000001440001"
#define SHUTDOWN_CLEAR "80010000000c000001450000"
#define SHUTDOWN_STATE "80010000000c000001450001"
#define CLEAR_BY_PLATFORM "80020000001b000001264000000c00000009400000090000000000"
#define LIST_HANDLES "8001000000160000017a000000010000000000000100"

#define FORMAT(out, ...) assert_in_range(snprintf(out, sizeof(out), __VA_ARGS__), 1, TEXT_SIZE - 1)

static pid_t swtpm;
static pid_t resource_manager;

/* -1 if nothing listens there. */
static int dial(const char *name)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    strncpy(address.sun_path, scratch_path(name), sizeof address.sun_path - 1);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_true(fd >= 0);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    close(fd);
    return -1;
}

static bool listens(const char *name)
{
    const int fd = dial(name);
    return fd >= 0 && close(fd) == 0;
}

static bool exists(const char *name)
{
    return access(scratch_path(name), F_OK) == 0;
}

static void await(pid_t *server, bool (*ready)(const char *), const char *name)
{
    for (int pauses = 0; !ready(name); pauses++) {
        if (waitpid(*server, NULL, WNOHANG) != 0)
            *server = 0;
        if (!*server || pauses == MAX_PAUSES)
            fail_msg("%s did not appear", name);
        usleep(PAUSE_MICROSECONDS);
    }
}

struct chunk simulator_exchange(struct view command)
{
    const int fd = dial("tpm/socket");
    assert_true(fd >= 0);
    assert_int_equal(send(fd, command.data, command.size, MSG_NOSIGNAL), command.size);
    struct chunk response = {0};
    assert_int_equal(recv(fd, response.data, HEADER_SIZE, MSG_WAITALL), HEADER_SIZE);
    response.size = (size_t)read_big_endian(view_of(response.data + 2, 4));
    assert_in_range(response.size, HEADER_SIZE, sizeof response.data);
    const size_t rest = response.size - HEADER_SIZE;
    if (rest > 0)
        assert_int_equal(recv(fd, response.data + HEADER_SIZE, rest, MSG_WAITALL), rest);
    close(fd);
    return response;
}

static struct chunk succeed(struct chunk command)
{
    const struct chunk response = simulator_exchange(VIEW(command));
    assert_int_equal(read_big_endian(view_of(response.data + 6, 4)), 0);
    return response;
}

const char *simulator_bare_tcti(void)
{
    static char tcti[TEXT_SIZE];
    FORMAT(tcti, "swtpm:path=%s", scratch_path("tpm/socket"));
    return tcti;
}

static const char *with_prefix(const char *bare, char *out)
{
    const char *prefix = getenv("HOLDFAST_TEST_TCTI_PREFIX");
    assert_in_range(snprintf(out, TEXT_SIZE, "%s%s", prefix ? prefix : "", bare), 1, TEXT_SIZE - 1);
    return out;
}

const char *simulator_tcti(void)
{
    static char tcti[TEXT_SIZE];
    return with_prefix(simulator_bare_tcti(), tcti);
}

void simulator_stop(void)
{
    if (resource_manager)
        child_stop(resource_manager, SIGTERM);
    if (swtpm)
        child_stop(swtpm, SIGKILL);
    resource_manager = swtpm = 0;
}

static void boot(const char *startup)
{
    char state[TEXT_SIZE];
    char server[TEXT_SIZE];
    char control[TEXT_SIZE];
    assert_int_equal(swtpm, 0);
    FORMAT(state, "dir=%s", scratch_path("tpm"));
    FORMAT(server, "type=unixio,path=%s", scratch_path("tpm/socket"));
    FORMAT(control, "type=unixio,path=%s", scratch_path("tpm/socket.ctrl"));
    swtpm = child_start(COMMAND("swtpm", "socket", "--tpm2", "--tpmstate", state, "--server",
                                server, "--ctrl", control, "--flags", "not-need-init", "--log",
                                "file=/dev/null"));
    await(&swtpm, listens, "tpm/socket");
    succeed(chunk_from_hex(startup));
}

void simulator_power_on(void)
{
    boot(STARTUP_CLEAR);
}

void simulator_start(void)
{
    simulator_stop();
    scratch_remove(scratch_path("tpm"));
    assert_int_equal(mkdir(scratch_path("tpm"), 0700), 0);
    simulator_power_on();
    assert_int_equal(setenv("HOLDFAST_TCTI", simulator_tcti(), 1), 0);
    assert_int_equal(setenv("TPM2TOOLS_TCTI", simulator_bare_tcti(), 1), 0);
    const char *provision = getenv("HOLDFAST_TEST_PROVISION");
    if (provision && *provision)
        assert_int_equal(child_run(COMMAND(provision)), 0);
}

void simulator_pause(void)
{
    assert_int_equal(kill(swtpm, SIGSTOP), 0);
    assert_int_equal(waitpid(swtpm, NULL, WUNTRACED), swtpm);
}

void simulator_resume(void)
{
    assert_int_equal(kill(swtpm, SIGCONT), 0);
}

void simulator_reset(void)
{
    simulator_stop();
    simulator_power_on();
}

void simulator_restart(void)
{
    succeed(chunk_from_hex(SHUTDOWN_CLEAR));
    simulator_reset();
}

void simulator_suspend(void)
{
    succeed(chunk_from_hex(SHUTDOWN_STATE));
    simulator_stop();
    boot(STARTUP_STATE);
}

void simulator_extend(uint8_t pcr)
{
    enum {
        AT_PCR = 13,
        DIGEST_SIZE = 32,
    };
    struct chunk command =
        chunk_from_hex("80020000004100000182000000000000000940000009000000000000000001000b");
    command.data[AT_PCR] = pcr;
    memset(command.data + command.size, 1, DIGEST_SIZE);
    command.size += DIGEST_SIZE;
    succeed(command);
}

void simulator_clear(void)
{
    succeed(chunk_from_hex(CLEAR_BY_PLATFORM));
}

size_t simulator_count_handles(uint8_t type)
{
    struct chunk command = chunk_from_hex(LIST_HANDLES);
    command.data[HEADER_SIZE + 4] = type;
    const struct chunk response = succeed(command);
    return (size_t)read_big_endian(view_of(response.data + HEADER_SIZE + 5, 4));
}

void simulator_start_resource_manager(void)
{
    static const char script[] = SOURCE_FOLDER "/test/support/resource-manager";
    char text[TEXT_SIZE];
    assert_int_equal(resource_manager, 0);
    scratch_remove(scratch_path("abrmd"));
    resource_manager =
        child_start(COMMAND(script, UNPACKED_FOLDER, scratch_path("abrmd"), simulator_bare_tcti()));
    await(&resource_manager, exists, "abrmd/ready");

    FORMAT(text, "unix:path=%s", scratch_path("abrmd/bus"));
    assert_int_equal(setenv("DBUS_SESSION_BUS_ADDRESS", text, 1), 0);
    char bare[TEXT_SIZE];
    FORMAT(bare, "%s:bus_type=session", scratch_path("abrmd/tcti.so"));
    assert_int_equal(setenv("HOLDFAST_TCTI", with_prefix(bare, text), 1), 0);
    assert_int_equal(setenv("TPM2TOOLS_TCTI", bare, 1), 0);
}
