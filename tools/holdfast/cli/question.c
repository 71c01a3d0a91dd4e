#include "cli/question.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>
#include <termios.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/files.h"
#include "cli/output.h"

enum {
    MAX_LINE_SIZE = 4096,
    QUESTION_SIZE = 512,
    TYPING_ATTEMPTS = 3,
};

static const int SIGNALS[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGTSTP};

/* Open from the first question on. The signal handler needs all three. */
static int terminal = -1;
static struct termios usual_mode;
static struct termios hidden_mode;

static bool have_terminal(void)
{
    if (terminal < 0)
        terminal = open("/dev/tty", O_RDWR | O_CLOEXEC | O_NOCTTY);
    return terminal >= 0;
}

static bool messages_are_discarded(void)
{
    struct stat messages;
    struct stat null;
    return fstat(STDERR_FILENO, &messages) == 0 && stat("/dev/null", &null) == 0 &&
           S_ISCHR(messages.st_mode) && messages.st_rdev == null.st_rdev;
}

int terminal_apart_from_messages(void)
{
    const bool has_asked = terminal >= 0;
    if (isatty(STDERR_FILENO) || !(has_asked || messages_are_discarded()))
        return -1;
    return have_terminal() ? terminal : -1;
}

/* A byte at a time, so that nothing of the next line is taken and no buffer keeps a copy. */
static CK_RV read_line(int descriptor, struct bytes *line)
{
    bytes_clear(line);
    while (line->size < MAX_LINE_SIZE) {
        const size_t used = line->size;
        TRY(bytes_resize(line, used + 1));
        const ssize_t got = TEMP_FAILURE_RETRY(read(descriptor, line->data + used, 1));
        if (got < 0)
            return file_failure("read", descriptor == terminal ? "the terminal" : "-");
        if (got == 0)
            return bytes_resize(line, used);
        if (ends_line(VIEW(*line)))
            return CKR_OK;
    }
    return FAIL(CKR_BAD_INPUT, "the line is longer than any PIN or passphrase");
}

/* Blank lines after it go too, but not the spaces before it. */
static CK_RV drop_line_end(struct bytes *line)
{
    size_t size = line->size;
    for (size_t i = size; i > 0 && isspace(line->data[i - 1]); i--)
        if (line->data[i - 1] == '\n' || line->data[i - 1] == '\r')
            size = i - 1;
    return bytes_resize(line, size);
}

static CK_RV ask(const char *question, struct bytes *answer)
{
    dprintf(terminal, "%s", SHOWN(view_of_string(question)));
    TRY(read_line(terminal, answer));
    if (!ends_line(VIEW(*answer))) {
        dprintf(terminal, "\n");
        return FAIL(CKR_FUNCTION_CANCELED, "cancelled");
    }
    return drop_line_end(answer);
}

/* Gives the terminal its echo back before the process ends or stops. */
static void on_signal(int number)
{
    const int error = errno;
    struct sigaction ours;
    tcsetattr(terminal, TCSAFLUSH, &usual_mode);
    sigaction(number, &(struct sigaction){.sa_handler = SIG_DFL}, &ours);
    raise(number);
    sigaction(number, &ours, NULL);
    tcsetattr(terminal, TCSAFLUSH, &hidden_mode);
    errno = error;
}

static CK_RV ask_hidden(const char *question, struct bytes *answer)
{
    progress_end();
    if (tcgetattr(terminal, &usual_mode) != 0)
        return file_failure("read", "the terminal");
    hidden_mode = usual_mode;
    hidden_mode.c_lflag = (usual_mode.c_lflag & ~(tcflag_t)ECHO) | ECHONL | ICANON;

    struct sigaction before[LENGTH(SIGNALS)];
    const struct sigaction ours = {.sa_handler = on_signal, .sa_flags = SA_NODEFER};
    for (size_t i = 0; i < LENGTH(SIGNALS); i++)
        if (sigaction(SIGNALS[i], NULL, &before[i]) == 0 && before[i].sa_handler != SIG_IGN)
            sigaction(SIGNALS[i], &ours, NULL);
    const CK_RV rv = tcsetattr(terminal, TCSAFLUSH, &hidden_mode) == 0
                         ? ask(question, answer)
                         : file_failure("read", "the terminal");
    tcsetattr(terminal, TCSANOW, &usual_mode);
    for (size_t i = 0; i < LENGTH(SIGNALS); i++)
        sigaction(SIGNALS[i], &before[i], NULL);
    return rv;
}

/* Each would make a secret other than the one that its owner means to type. */
static void mention_oddities(const char *path, struct view secret)
{
    if (secret.size == 0)
        say("The line in %s is empty.", file_name(path));
    else if (isblank(secret.data[0]) || isblank(secret.data[secret.size - 1]))
        say("The line in %s begins or ends with a space, which counts as part of it.",
            file_name(path));
    if (!text_is_utf8(secret))
        say("The line in %s is not UTF-8, so typing it would give other bytes.", file_name(path));
}

static CK_RV read_text(const char *path, const char *what, struct bytes *out)
{
    AUTO(bytes) content = LOCKED_BYTES;
    const bool is_stream = strcmp(path, "-") == 0;
    const CK_RV rv =
        is_stream ? read_line(STDIN_FILENO, &content) : file_read(path, MAX_LINE_SIZE, &content);
    if (rv == CKR_NOT_FOUND)
        return FAIL(rv, "%s; name a file that holds the %s", explain(rv), what);
    TRY(rv);
    if (is_stream && content.size == 0)
        return FAIL(CKR_BAD_INPUT, "standard input has no line left for the %s", what);
    return text_from_file(VIEW(content), out);
}

static CK_RV read_secret_file(const char *path, const char *what, struct bytes *out)
{
    TRY(read_text(path, what, out));
    TRY(drop_line_end(out));
    /* No prompt could take such a PIN, and trying it would cost one of the tries. */
    if (out->size > 0 && (memchr(out->data, '\n', out->size) || memchr(out->data, 0, out->size)))
        return FAIL(CKR_BAD_INPUT, "%s must hold one line of text and nothing else",
                    file_name(path));
    mention_oddities(path, VIEW(*out));
    return CKR_OK;
}

/* The file to read, or NULL to ask. Standard input would show what is typed at it. */
static CK_RV choose_source(const struct invocation *invocation, const char *file_option,
                           const char *what, const char **path)
{
    *path = option(invocation, file_option);
    if (*path && strcmp(*path, "-") == 0 && isatty(STDIN_FILENO) && have_terminal())
        *path = NULL;
    if (!*path && !have_terminal())
        return FAIL(CKR_USAGE, "there is no terminal to ask for the %s; use --%s", what,
                    file_option);
    return CKR_OK;
}

static CK_RV type_once(const char *what, struct bytes *out)
{
    char question[QUESTION_SIZE];
    snprintf(question, sizeof question, "Enter the %s: ", what);
    return ask_hidden(question, out);
}

CK_RV ask_secret(const struct invocation *invocation, const char *file_option, const char *what,
                 struct bytes *out)
{
    const char *path = NULL;
    TRY(choose_source(invocation, file_option, what, &path));
    return path ? read_secret_file(path, what, out) : type_once(what, out);
}

CK_RV ask_code(const struct invocation *invocation, const char *file_option, const char *what,
               struct bytes *out)
{
    const char *path = NULL;
    TRY(choose_source(invocation, file_option, what, &path));
    return path ? read_text(path, what, out) : type_once(what, out);
}

static CK_RV check_size(const char *what, size_t size, size_t least, size_t most)
{
    if (size < least || size > most)
        return FAIL(CKR_PIN_LEN_RANGE, "the %s must be %zu to %zu bytes long", what, least, most);
    return CKR_OK;
}

static CK_RV type_twice(const char *what, size_t least, size_t most, struct bytes *out)
{
    char question[QUESTION_SIZE];
    snprintf(question, sizeof question, "New %s: ", what);
    TRY(ask_hidden(question, out));
    TRY(check_size(what, out->size, least, most));
    AUTO(bytes) again = LOCKED_BYTES;
    snprintf(question, sizeof question, "New %s, again: ", what);
    TRY(ask_hidden(question, &again));
    return view_equal(VIEW(*out), VIEW(again)) ? CKR_OK
                                               : FAIL(CKR_PIN_INVALID, "the two entries differ");
}

CK_RV ask_new_secret(const struct invocation *invocation, const char *file_option, const char *what,
                     size_t least, size_t most, struct bytes *out)
{
    const char *path = NULL;
    TRY(choose_source(invocation, file_option, what, &path));
    if (path) {
        TRY(read_secret_file(path, what, out));
        return check_size(what, out->size, least, most);
    }
    for (int attempt = 1;; attempt++) {
        const CK_RV rv = type_twice(what, least, most, out);
        if ((rv != CKR_PIN_LEN_RANGE && rv != CKR_PIN_INVALID) || attempt == TYPING_ATTEMPTS)
            return rv;
        dprintf(terminal, "Try again: %s.\n", SHOWN(view_of_string(explain(rv))));
    }
}

static bool agrees(const char *answer, const char *word)
{
    if (word)
        return strcmp(answer, word) == 0;
    return strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0;
}

CK_RV confirm(const struct invocation *invocation, const char *word, const char *format, ...)
{
    if (option(invocation, "yes"))
        return CKR_OK;
    char text[QUESTION_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (!have_terminal())
        return FAIL(CKR_FUNCTION_CANCELED, "%s There is no terminal to ask on; --yes agrees.",
                    text);

    char question[2 * QUESTION_SIZE];
    if (word)
        snprintf(question, sizeof question, "%s Type '%s' to agree: ", text, word);
    else
        snprintf(question, sizeof question, "%s [y/N] ", text);
    progress_end();
    /* What was typed ahead is no answer to this question. */
    tcflush(terminal, TCIFLUSH);
    AUTO(bytes) answer = {0};
    TRY(ask(question, &answer));
    TRY(bytes_resize(&answer, answer.size + 1));
    return agrees((const char *)answer.data, word)
               ? CKR_OK
               : FAIL(CKR_FUNCTION_CANCELED, "cancelled; nothing has changed");
}
