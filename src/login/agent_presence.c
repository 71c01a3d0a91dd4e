#include "login/agent_presence.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "base/deadline.h"
#include "base/settings.h"
#include "prompt/display.h"
#include "store/migrations.h"

/* Where each field starts in the offset. A newer tool reads this, so it must not change. */
enum {
    LOAD_BIT = 0,
    AGENT_BIT = 32, /* Linux's process ids have 22 bits */
    FORMAT_BIT = 54,
    DISPLAY_BIT = 61,
};

static int held_folder = -1;

static int open_folder(void)
{
    char folder[PATH_MAX];
    if (settings_store_folder(folder, sizeof folder) == CKR_OK)
        return open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    failure_forget();
    return -1;
}

void agent_presence_begin(pid_t agent)
{
    struct display display;
    display_of_this_process(&display);
    const bool has_display = display_exists(&display) || setting("HOLDFAST_ASKPASS");
    const int64_t load = monotonic_ms() % UINT32_MAX + 1;
    const struct flock64 lock = {
        .l_type = F_RDLCK,
        .l_start = load << LOAD_BIT | (int64_t)agent << AGENT_BIT |
                   (int64_t)store_format << FORMAT_BIT | (int64_t)has_display << DISPLAY_BIT,
        .l_len = 1,
    };
    held_folder = open_folder();
    if (held_folder >= 0)
        (void)fcntl64(held_folder, F_OFD_SETLK, &lock);
}

void agent_presence_end(void)
{
    if (held_folder >= 0)
        close(held_folder);
    held_folder = -1;
}

/* The kernel reports any one lock in a range, so the range shrinks until the lowest is found. */
static int64_t lowest_lock_after(int folder, int64_t offset)
{
    int64_t lowest = 0;
    for (int64_t end = INT64_MAX; end > offset + 1; end = lowest) {
        struct flock64 lock = {.l_type = F_WRLCK, .l_start = offset + 1, .l_len = end - offset - 1};
        if (fcntl64(folder, F_OFD_GETLK, &lock) != 0 || lock.l_type == F_UNLCK ||
            lock.l_start <= offset)
            break;
        lowest = lock.l_start;
    }
    return lowest;
}

static uint32_t bits(int64_t offset, int from, int to)
{
    return (uint32_t)(offset >> from & ((INT64_C(1) << (to - from)) - 1));
}

bool agent_presence_next(int64_t *cursor, struct agent_presence *out)
{
    const int folder = open_folder();
    if (folder < 0)
        return false;
    *cursor = lowest_lock_after(folder, *cursor);
    close(folder);
    *out = (struct agent_presence){
        .agent = (pid_t)bits(*cursor, AGENT_BIT, FORMAT_BIT),
        .load = bits(*cursor, LOAD_BIT, AGENT_BIT),
        .is_outdated = bits(*cursor, FORMAT_BIT, DISPLAY_BIT) < store_format,
        .has_display = bits(*cursor, DISPLAY_BIT, DISPLAY_BIT + 1),
    };
    return *cursor != 0;
}
