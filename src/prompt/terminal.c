/*
 * Asking on the controlling terminal, or a caller's. The keys are read raw, so that Ctrl-C declines
 * and does not kill the host with the echo still off. A library has no business with the host's
 * signals.
 */
#include "prompt/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/file.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

/* The process in which a thread is asking. A mutex would stay locked in a forked child. */
static _Atomic pid_t asking;

static size_t without_last_character(const uint8_t *text, size_t size)
{
    while (size > 0 && (text[size - 1] & 0xc0) == 0x80)
        size--;
    return size > 0 ? size - 1 : 0;
}

static CK_RV read_keys(int terminal, const cc_t *special, const struct prompt *prompt,
                       struct bytes *pin)
{
    const struct deadline deadline = deadline_in(prompt->seconds);
    TRY(bytes_resize(pin, MAX_ANSWER_SIZE + 1));
    for (size_t size = 0;;) {
        uint8_t *key = pin->data + size;
        if (!await_answer(terminal, prompt->cancel, deadline) ||
            TEMP_FAILURE_RETRY(read(terminal, key, 1)) != 1 || *key == special[VINTR] ||
            *key == special[VQUIT] || *key == special[VEOF])
            return CKR_FUNCTION_CANCELED;
        if (*key == '\n' || *key == '\r')
            return bytes_resize(pin, size);
        if (*key == special[VKILL])
            size = 0;
        else if (*key == special[VERASE] || *key == '\b')
            size = without_last_character(pin->data, size);
        else if (size < MAX_ANSWER_SIZE)
            size++;
    }
}

static CK_RV read_yes(int terminal, const cc_t *special, const struct prompt *prompt)
{
    AUTO(bytes) typed = LOCKED_BYTES;
    TRY(read_keys(terminal, special, prompt, &typed));
    const struct view word = VIEW(typed);
    return view_is(word, "y") || view_is(word, "Y") || view_is(word, "yes") ? CKR_OK
                                                                            : CKR_FUNCTION_CANCELED;
}

/* If a caller has died meanwhile, its shell may have set modes of its own, which are to stay. */
static void restore(int terminal, const struct termios *usual, const struct termios *raw)
{
    struct termios now;
    if (tcgetattr(terminal, &now) != 0 || now.c_lflag == raw->c_lflag)
        (void)TEMP_FAILURE_RETRY(tcsetattr(terminal, TCSAFLUSH, usual));
}

static CK_RV ask_on(int terminal, struct prompt *prompt, const struct question *question,
                    struct bytes *pin)
{
    struct termios usual;
    /* A program that has set a caller's terminal raw is reading it, and would get part of the PIN.
     */
    if (tcgetattr(terminal, &usual) != 0 || (prompt->terminal && !(usual.c_lflag & ICANON)))
        return CKR_USER_NOT_LOGGED_IN;
    struct termios raw = usual;
    raw.c_lflag &= ~(tcflag_t)(ECHO | ECHONL | ICANON | ISIG | IEXTEN);
    raw.c_lflag |= pin ? 0 : ECHO;
    raw.c_oflag |= OPOST | ONLCR;
    raw.c_cc[VMIN] = 1;
    raw.c_cc[VTIME] = 0;
    if (TEMP_FAILURE_RETRY(tcsetattr(terminal, TCSAFLUSH, &raw)) != 0)
        return CKR_USER_NOT_LOGGED_IN;

    dprintf(terminal, "%s\n%s%s%s", question->text, question->warning,
            question->warning[0] ? "\n" : "", pin ? "PIN: " : "Allow it? [y/N] ");
    prompt_shown(prompt);
    const CK_RV rv =
        pin ? read_keys(terminal, usual.c_cc, prompt, pin) : read_yes(terminal, usual.c_cc, prompt);
    dprintf(terminal, "\r\n");
    restore(terminal, &usual, &raw);
    return rv;
}

/* A caller's terminal may be stopped, or read by another, and must not hold up the asker. */
static int open_for(const struct prompt *prompt)
{
    return prompt->terminal ? open(prompt->terminal, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK)
                            : terminal_open();
}

/* Questions on one terminal take turns. Closing a caller's terminal ends the turn on it. */
static bool take_turn(const struct prompt *prompt, int terminal)
{
    const struct deadline deadline = deadline_in(prompt->seconds);
    const pid_t self = getpid();
    while (prompt->terminal ? flock(terminal, LOCK_EX | LOCK_NB) != 0
                            : atomic_exchange(&asking, self) == self) {
        if (prompt->terminal && (is_cancelled(prompt->cancel) || milliseconds_until(deadline) == 0))
            return false;
        nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    }
    return true;
}

CK_RV ask_terminal(struct prompt *prompt, const struct question *question, struct bytes *pin)
{
    const int terminal = open_for(prompt);
    CK_RV rv = CKR_USER_NOT_LOGGED_IN;
    if (terminal >= 0) {
        rv = take_turn(prompt, terminal) ? ask_on(terminal, prompt, question, pin)
                                         : CKR_FUNCTION_CANCELED;
        close(terminal);
        asking = 0;
    }
    if (rv == CKR_USER_NOT_LOGGED_IN)
        return FAIL(rv, "there is no terminal to ask for the PIN on; set HOLDFAST_ASKPASS");
    return rv;
}

void tell_terminal(const struct prompt *prompt, const char *notice)
{
    const int terminal = open_for(prompt);
    if (terminal < 0)
        return;
    dprintf(terminal, "%s\n", notice);
    close(terminal);
}
