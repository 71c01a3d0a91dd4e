#include "cli/output.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/settings.h"
#include "base/text.h"

enum {
    LINE_SIZE = 8192,
    TICKS_PER_SECOND = 5,
    NANOSECONDS = 1000000000,
};

static struct {
    pthread_mutex_t mutex;
    pthread_cond_t stopped;
    pthread_t thread;
    bool running;
    char text[68]; /* a line that wraps could not be redrawn */
} spinner = {.mutex = PTHREAD_MUTEX_INITIALIZER, .stopped = PTHREAD_COND_INITIALIZER};

static __attribute__((format(printf, 2, 0))) void write_line(FILE *stream, const char *format,
                                                             va_list arguments)
{
    char line[LINE_SIZE];
    char escaped[4 * LINE_SIZE];
    vsnprintf(line, sizeof line, format, arguments);
    text_escape(view_of_string(line), escaped, sizeof escaped);
    progress_end();
    /* Keeps the order of lines where both streams go to one place. */
    if (stream == stderr)
        fflush(stdout);
    fprintf(stream, "%s\n", escaped);
}

void say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(stderr, format, arguments);
    va_end(arguments);
}

void print_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(stdout, format, arguments);
    va_end(arguments);
}

void say_nothing(void)
{
    say("%s", "");
}

const char *explain(CK_RV rv)
{
    static _Thread_local char general[96];
    const char *cause = failure_cause(rv);
    if (cause)
        return cause;
    switch (rv) {
    case CKR_HOST_MEMORY:
        return "out of memory";
    case CKR_PIN_INCORRECT:
        return "the PIN is wrong";
    case CKR_PIN_LOCKED:
        return "the PIN is locked; 'holdfast pin reset' sets a new one";
    case CKR_ROW_CHANGED:
    case CKR_DEVICE_REMOVED:
    case CKR_OBJECT_HANDLE_INVALID:
        return "another program changed the token meanwhile; try again";
    default:
        snprintf(general, sizeof general,
                 "PKCS #11 error 0x%lx; HOLDFAST_LOG=debug may show the cause", rv);
        return general;
    }
}

struct shown show(struct view text)
{
    struct shown shown;
    text_escape(text, shown.text, sizeof shown.text);
    return shown;
}

/* Waits for one tick, with the mutex held. False once the spinner has been stopped. */
static bool tick(void)
{
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_nsec += NANOSECONDS / TICKS_PER_SECOND;
    until.tv_sec += until.tv_nsec / NANOSECONDS;
    until.tv_nsec %= NANOSECONDS;
    while (spinner.running)
        if (pthread_cond_timedwait(&spinner.stopped, &spinner.mutex, &until) != 0)
            break;
    return spinner.running;
}

static void *spin(UNUSED void *nothing)
{
    LOCK(&spinner.mutex);
    unsigned ticks = 0;
    do {
        fprintf(stderr, "\r%c %s", "|/-\\"[ticks % 4], spinner.text);
        if (ticks >= 2 * TICKS_PER_SECOND)
            fprintf(stderr, " (%u s)", ticks / TICKS_PER_SECOND);
        ticks++;
    } while (tick());
    fputs("\r\033[K", stderr);
    return NULL;
}

static bool can_redraw(void)
{
    const char *terminal = setting("TERM");
    return isatty(STDERR_FILENO) && terminal && strcmp(terminal, "dumb") != 0 &&
           !setting("HOLDFAST_LOG");
}

static bool start_spinner(const char *text)
{
    LOCK(&spinner.mutex);
    text_escape(view_of_string(text), spinner.text, sizeof spinner.text);
    spinner.running = pthread_create(&spinner.thread, NULL, spin, NULL) == 0;
    return spinner.running;
}

int progress_begin(const char *format, ...)
{
    char text[256];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    progress_end();
    if (!can_redraw() || !start_spinner(text))
        say("%s...", text);
    return 0;
}

static bool stop_spinner(void)
{
    LOCK(&spinner.mutex);
    const bool was_running = spinner.running;
    spinner.running = false;
    pthread_cond_signal(&spinner.stopped);
    return was_running;
}

void progress_end(void)
{
    if (stop_spinner())
        pthread_join(spinner.thread, NULL);
}

void progress_leave(UNUSED const int *scope)
{
    progress_end();
}
