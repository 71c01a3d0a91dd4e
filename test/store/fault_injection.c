/* The fortified headers define some of the functions that this file replaces. */
#undef _FORTIFY_SOURCE

#include "fault_injection.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <tss2/tss2_tpm2_types.h>
#include <unistd.h>

enum mishap {
    MISHAP_NONE,
    MISHAP_DEATH,
    MISHAP_FULL_DISK, /* which stays full, so that the rollback fails too */
};

/* In memory that the child shares. */
struct outcome {
    bool struck;
    CK_RV rv;
    char cause[256];
};

static struct {
    enum mishap mishap;
    size_t steps_left;
    bool counts_commands;
    bool tpm_written; /* by the last command */
    struct outcome *outcome;
} plan;

/* Whether the step must fail for want of space. */
static bool step(bool takes_space)
{
    if (plan.mishap == MISHAP_NONE || (plan.mishap == MISHAP_FULL_DISK && !takes_space))
        return false;
    if (plan.steps_left > 0) {
        plan.steps_left--;
        return false;
    }
    plan.outcome->struck = true;
    if (plan.mishap == MISHAP_DEATH)
        raise(SIGKILL);
    errno = ENOSPC;
    return true;
}

static bool is_on_disk(int descriptor)
{
    struct stat status;
    return descriptor > STDERR_FILENO && fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode);
}

static bool writes_to_tpm(struct view command)
{
    enum {
        AT_CODE = 6,
        CODE_SIZE = 4
    };
    if (command.size < AT_CODE + CODE_SIZE)
        return false;
    const uint64_t code = read_big_endian(view_of(command.data + AT_CODE, CODE_SIZE));
    return code == TPM2_CC_NV_DefineSpace || code == TPM2_CC_NV_UndefineSpace ||
           code == TPM2_CC_NV_Write || code == TPM2_CC_NV_ChangeAuth ||
           code == TPM2_CC_EvictControl || code == TPM2_CC_PolicySecret;
}

/* glibc names these functions' parameters with reserved words, which no definition here may use. */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

/* The write that a mishap strikes is torn: its first half lands. */
ssize_t pwrite(int descriptor, const void *data, size_t size, off_t offset)
{
    if (plan.mishap != MISHAP_NONE && plan.steps_left == 0 && !plan.outcome->struck)
        syscall(SYS_pwrite64, descriptor, data, size / 2, offset);
    return step(true) ? -1 : syscall(SYS_pwrite64, descriptor, data, size, offset);
}

ssize_t write(int descriptor, const void *data, size_t size)
{
    plan.tpm_written = plan.counts_commands && writes_to_tpm(view_of(data, size));
    return is_on_disk(descriptor) && step(true) ? -1 : syscall(SYS_write, descriptor, data, size);
}

/*
 * What a dead process wrote is still in the kernel's cache, so waiting for the disk adds nothing.
 */
int fsync(UNUSED int descriptor)
{
    return step(true) ? -1 : 0;
}

int fdatasync(int descriptor)
{
    return fsync(descriptor);
}

int open(const char *path, int flags, ...)
{
    va_list arguments;
    va_start(arguments, flags);
    const mode_t mode = flags & O_CREAT ? va_arg(arguments, mode_t) : 0;
    va_end(arguments);
    return flags & O_CREAT && step(true) ? -1 : openat(AT_FDCWD, path, flags, mode);
}

int mkdir(const char *path, mode_t mode)
{
    return step(true) ? -1 : mkdirat(AT_FDCWD, path, mode);
}

int unlink(const char *path)
{
    step(false);
    return unlinkat(AT_FDCWD, path, 0);
}

/* The swtpm TCTI connects anew for each command, so the one before has been answered. */
int connect(int descriptor, __CONST_SOCKADDR_ARG address, socklen_t size)
{
    if (plan.tpm_written)
        step(false);
    return (int)syscall(SYS_connect, descriptor, address.__sockaddr__, size);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* The world as each round finds it. */
struct start {
    struct bytes store;
    struct bytes tpm;
};

static void start_clear(struct start *start)
{
    bytes_clear(&start->store);
    bytes_clear(&start->tpm);
}

static const char *tpm_file(void)
{
    return scratch_path("tpm/tpm2-00.permall");
}

static void keep_start(const struct scenario *scenario, struct start *start)
{
    if (access(store_file(), F_OK) == 0)
        read_file(store_file(), &start->store);
    if (scenario->changes_tpm) {
        simulator_restart();
        read_file(tpm_file(), &start->tpm);
    }
}

static void return_to(const struct start *start)
{
    const char *folder = scratch_new_store();
    if (start->store.size > 0) {
        assert_int_equal(mkdir(folder, S_IRWXU), 0);
        write_file(store_file(), VIEW(start->store));
    }
    AUTO(bytes) tpm = {0};
    if (start->tpm.size > 0)
        read_file(tpm_file(), &tpm);
    if (!view_equal(VIEW(tpm), VIEW(start->tpm))) {
        simulator_stop();
        write_file(tpm_file(), VIEW(start->tpm));
        simulator_power_on();
    }
}

static _Noreturn void act_in_child(const struct scenario *scenario, enum mishap mishap, size_t at)
{
    /* A failed assertion would otherwise have the child go on to the next test. */
    setenv("CMOCKA_TEST_ABORT", "1", 1);
    const int silence = open("/dev/null", O_WRONLY | O_CLOEXEC);
    dup2(silence, STDOUT_FILENO);
    dup2(silence, STDERR_FILENO);

    plan.mishap = mishap;
    plan.steps_left = at;
    plan.counts_commands = scenario->changes_tpm;
    plan.outcome->rv = scenario->act();
    const char *cause = failure_cause(plan.outcome->rv);
    snprintf(plan.outcome->cause, sizeof plan.outcome->cause, "%s", cause ? cause : "");
    _exit(0);
}

/* As the kernel's resource manager does when a process ends. */
static void flush_left_behind(uint8_t type)
{
    enum {
        AT_TYPE = 14,
        AT_HANDLES = 19,
        HANDLE_SIZE = 4,
    };
    struct chunk list = chunk_from_hex("8001000000160000017a000000010000000000000100");
    list.data[AT_TYPE] = type;
    const struct chunk listed = simulator_exchange(VIEW(list));
    for (size_t at = AT_HANDLES; at < listed.size; at += HANDLE_SIZE) {
        struct chunk flush = chunk_from_hex("80010000000e0000016500000000");
        memcpy(flush.data + flush.size - HANDLE_SIZE, listed.data + at, HANDLE_SIZE);
        simulator_exchange(VIEW(flush));
    }
}

static void judge(const struct scenario *scenario, size_t at, bool died)
{
    const struct outcome *outcome = plan.outcome;
    const bool happened = scenario->happened();
    if (died)
        return;
    if (outcome->rv != CKR_OK && (outcome->rv != CKR_DEVICE_MEMORY || !outcome->struck))
        fail_msg("write %zu: the act gave %#lx: %s", at, outcome->rv, outcome->cause);
    if (happened != (outcome->rv == CKR_OK))
        fail_msg("write %zu: the act gave %#lx, but %s", at, outcome->rv,
                 happened ? "happened" : "did not happen");
}

/* Whether the act came as far as step `at`. */
static bool play_round(const struct scenario *scenario, enum mishap mishap, size_t at)
{
    *plan.outcome = (struct outcome){0};
    fflush(NULL);
    const pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0)
        act_in_child(scenario, mishap, at);
    const bool died = child_wait(child) != 0;
    assert_int_equal(died, mishap == MISHAP_DEATH && plan.outcome->struck);
    if (access(tpm_file(), F_OK) == 0) {
        flush_left_behind(TPM2_HT_TRANSIENT);
        flush_left_behind(TPM2_HT_LOADED_SESSION);
    }
    judge(scenario, at, died);
    return plan.outcome->struck;
}

void assert_survives_mishaps(struct scenario scenario)
{
    enum {
        FEWEST_WRITES = 8 /* of any transaction: fewer mean that SQLite goes round this file */
    };
    if (!plan.outcome)
        plan.outcome = mmap(NULL, sizeof *plan.outcome, PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    assert_true(plan.outcome != MAP_FAILED);
    AUTO(start) start = {0};
    keep_start(&scenario, &start);
    assert_false(scenario.happened());

    for (enum mishap mishap = MISHAP_DEATH; mishap <= MISHAP_FULL_DISK; mishap++) {
        size_t at = 0;
        for (return_to(&start); play_round(&scenario, mishap, at); return_to(&start))
            at++;
        assert_true(at >= FEWEST_WRITES);
    }
}
