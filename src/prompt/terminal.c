/*
 * Asking on the controlling terminal. The keys are read raw, so that Ctrl-C declines and does not
 * kill the host with the echo still off. A library has no business with the host's signals.
 */
#include "prompt/terminal.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdio.h>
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

static CK_RV read_keys(int terminal, const cc_t *special, struct deadline deadline,
                       struct bytes *pin)
{
    TRY(bytes_resize(pin, MAX_ANSWER_SIZE + 1));
    for (size_t size = 0;;) {
        uint8_t *key = pin->data + size;
        if (!await_input(terminal, deadline) || TEMP_FAILURE_RETRY(read(terminal, key, 1)) != 1 ||
            *key == special[VINTR] || *key == special[VQUIT] || *key == special[VEOF])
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

static CK_RV ask_on(int terminal, struct prompt *prompt, const struct question *question,
                    struct bytes *pin)
{
    struct termios usual;
    if (tcgetattr(terminal, &usual) != 0)
        return CKR_USER_NOT_LOGGED_IN;
    struct termios raw = usual;
    raw.c_lflag &= ~(tcflag_t)(ECHO | ECHONL | ICANON | ISIG | IEXTEN);
    raw.c_cc[VMIN] = 1;
    raw.c_cc[VTIME] = 0;
    if (TEMP_FAILURE_RETRY(tcsetattr(terminal, TCSAFLUSH, &raw)) != 0)
        return CKR_USER_NOT_LOGGED_IN;

    dprintf(terminal, "%s\n%s%sPIN: ", question->text, question->warning,
            question->warning[0] ? "\n" : "");
    prompt_shown(prompt);
    const CK_RV rv = read_keys(terminal, usual.c_cc, deadline_in(prompt->seconds), pin);
    dprintf(terminal, "\r\n");
    (void)TEMP_FAILURE_RETRY(tcsetattr(terminal, TCSAFLUSH, &usual));
    return rv;
}

CK_RV ask_terminal(struct prompt *prompt, const struct question *question, struct bytes *pin)
{
    const pid_t self = getpid();
    while (atomic_exchange(&asking, self) == self)
        nanosleep(&(struct timespec){.tv_nsec = 50000000}, NULL);
    const int terminal = terminal_open();
    const CK_RV rv =
        terminal < 0 ? CKR_USER_NOT_LOGGED_IN : ask_on(terminal, prompt, question, pin);
    if (terminal >= 0)
        close(terminal);
    asking = 0;
    if (rv == CKR_USER_NOT_LOGGED_IN)
        return FAIL(rv, "there is no terminal to ask for the PIN on; set HOLDFAST_ASKPASS");
    return rv;
}

void tell_terminal(const char *notice)
{
    const int terminal = terminal_open();
    if (terminal < 0)
        return;
    dprintf(terminal, "%s\n", notice);
    close(terminal);
}
