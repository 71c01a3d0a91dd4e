/* The ways of asking for a PIN: askpass programs, real pinentries and a real terminal. */
#include "cryptoki/scenes.h"

#include <fcntl.h>
#include <poll.h>
#include <pty.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "prompt/prompt.h"

#define QUESTION "Use 100%0A of it?"
#define ANSWER "p%41 \xc3\xa4ss"
#define SAY_ANSWER "printf '%s\\n' '" ANSWER "'"

static const struct question PLAIN = {.text = QUESTION};

/* Cases that leave the prompt unanswered shorten it, in a child. */
static unsigned seconds = PROMPT_SECONDS;

/* `expected` is NULL for no PIN. */
static void assert_prompt(CK_RV rv, const char *expected)
{
    AUTO(bytes) pin = LOCKED_BYTES;
    AUTO(prompt) prompt = {.seconds = seconds};
    assert_rv(prompt_ask(&prompt, &PLAIN, &pin), rv);
    assert_view_equal(VIEW(pin), view_of_string(expected ? expected : ""));
}

static void expect_answer(void)
{
    assert_prompt(CKR_OK, ANSWER);
}

static void expect_cancel(void)
{
    assert_prompt(CKR_FUNCTION_CANCELED, NULL);
}

static void expect_no_way(void)
{
    assert_prompt(CKR_USER_NOT_LOGGED_IN, NULL);
}

static void an_askpass_program_gets_the_question_and_gives_one_line(UNUSED void **state)
{
    use_askpass(SAY_ANSWER);
    expect_answer();
    const struct chunk asked = questions_asked();
    assert_view_equal(VIEW(asked), view_of_string(QUESTION "\n"));
    use_askpass("printf 1234");
    assert_prompt(CKR_OK, "1234");
    use_askpass("cat; printf '1234\\r\\nmore\\n'");
    assert_prompt(CKR_OK, "1234");
    use_askpass("echo 1234; sleep 0.1; echo more");
    assert_prompt(CKR_OK, "1234");
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
}

static void failure_silence_or_endless_output_gives_no_pin(UNUSED void **state)
{
    static const char *const BODIES[] = {"echo 1234; exit 1", "true", "echo",
                                         "echo 1234; kill -9 $$", "exec cat /dev/zero"};
    for (size_t i = 0; i < LENGTH(BODIES); i++) {
        use_askpass(BODIES[i]);
        expect_cancel();
    }
}

static void a_chosen_program_that_is_missing_is_named(UNUSED void **state)
{
    setenv("HOLDFAST_ASKPASS", scratch_path("missing"), 1);
    expect_no_way();
    assert_non_null(strstr(failure_cause(CKR_USER_NOT_LOGGED_IN), scratch_path("missing")));
    setenv("HOLDFAST_ASKPASS", "holdfast-has-no-such-askpass", 1);
    expect_no_way();
}

static void use_pinentry(const char *on_getpin)
{
    char script[512];
    snprintf(script, sizeof script,
             "echo OK hello\n"
             "while read -r line; do\n"
             "  printf '%%s\\n' \"$line\" >>said\n"
             "  case $line in GETPIN) %s ;; SETTITLE*) echo ERR 275 unknown ;; *) echo OK ;; esac\n"
             "done",
             on_getpin);
    scratch_remove(scratch_path("said"));
    setenv("HOLDFAST_ASKPASS", write_script("pinentry-script", script), 1);
}

#define PINENTRY_ANSWER "printf '%s\\n' 'S status' '# remark' 'D p%2541 ' 'D %C3%a4ss' OK"

static void a_pinentry_is_spoken_to_in_assuan(UNUSED void **state)
{
    use_pinentry(PINENTRY_ANSWER);
    expect_answer();
    const struct chunk said = read_file(scratch_path("said"));
    assert_non_null(
        strstr((const char *)said.data, "\nSETTIMEOUT 120\nSETDESC Use 100%250A of it?\nGETPIN\n"));
    use_pinentry("echo ERR 83886179 Operation cancelled");
    expect_cancel();
    use_pinentry("echo D 1234; exit");
    expect_cancel();
    use_pinentry("echo ERR 83918950 Inappropriate ioctl for device");
    expect_no_way();
}

static void leave_programs_unanswered(void)
{
    static const char *const BODIES[] = {
        "printf 1234; exec sleep 1000",
        "echo 1234; exec sleep 1000 >&-",
        "trap '' TERM; exec sleep 1000",
    };
    seconds = 1;
    for (size_t i = 0; i < LENGTH(BODIES); i++) {
        use_askpass(BODIES[i]);
        expect_cancel();
    }
    use_pinentry("echo D 1234; exec sleep 1000");
    expect_cancel();
    assert_int_equal(waitpid(-1, NULL, WNOHANG), -1);
}

static void a_program_that_does_not_finish_its_answer_in_time_is_ended(UNUSED void **state)
{
    in_child(leave_programs_unanswered);
}

static void expect_both_kinds_to_answer(void)
{
    use_askpass(SAY_ANSWER);
    expect_answer();
    use_askpass("exit 1");
    expect_cancel();
    use_pinentry(PINENTRY_ANSWER);
    expect_answer();
}

static void ignore_signals(void)
{
    signal(SIGCHLD, SIG_IGN);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGTERM, SIG_IGN);
    sigset_t blocked;
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGTERM);
    sigprocmask(SIG_BLOCK, &blocked, NULL);
    expect_both_kinds_to_answer();
    use_askpass("kill $$; echo survived");
    expect_cancel();
}

static void a_host_may_ignore_or_block_signals(UNUSED void **state)
{
    in_child(ignore_signals);
}

static void do_nothing(UNUSED int number)
{
}

static void get_interrupted(void)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    use_askpass("sleep 0.05; kill -USR1 $PPID; " SAY_ANSWER "; sleep 0.05; kill -USR1 $PPID");
    expect_answer();
}

static void a_signal_to_the_host_does_not_lose_the_answer(UNUSED void **state)
{
    in_child(get_interrupted);
}

static void meet_a_deaf_pinentry(void)
{
    signal(SIGPIPE, SIG_DFL);
    setenv("HOLDFAST_ASKPASS", write_script("pinentry-deaf", "exec 0<&-; echo OK"), 1);
    expect_no_way();
}

static void a_pinentry_that_hangs_up_raises_no_sigpipe(UNUSED void **state)
{
    in_child(meet_a_deaf_pinentry);
}

static void close_standard_streams(void)
{
    for (int descriptor = 0; descriptor <= STDERR_FILENO; descriptor++)
        close(descriptor);
    expect_both_kinds_to_answer();
    for (int descriptor = 0; descriptor <= STDERR_FILENO; descriptor++)
        assert_int_equal(fcntl(descriptor, F_GETFD), -1);
}

static void a_host_may_have_closed_its_standard_streams(UNUSED void **state)
{
    in_child(close_standard_streams);
}

static void the_program_inherits_no_descriptor_of_the_host(UNUSED void **state)
{
    assert_int_equal(dup2(STDERR_FILENO, 77), 77);
    use_askpass("[ -e /proc/$$/fd/77 ] || [ /proc/$$/fd/2 -ef /proc/$PPID/fd/77 ] || " SAY_ANSWER);
    expect_answer();
    close(77);
}

static void assert_finds(enum prompter_kind kind, const char *path)
{
    struct prompter prompter;
    prompter_find(&prompter);
    assert_int_equal(prompter.kind, kind);
    assert_string_equal(prompter.path, path);
    assert_int_equal(prompter.why_none != NULL, kind == PROMPTER_NONE);
}

static void offer_ever_more(void)
{
    assert_true(setsid() > 0);
    unsetenv("HOLDFAST_ASKPASS");
    assert_int_equal(mkdir(scratch_path("bin"), 0700), 0);
    const char *askpass = write_script("bin/ssh-askpass", SAY_ANSWER);
    setenv("PATH", scratch_path("bin"), 1);
    assert_finds(PROMPTER_NONE, "");
    expect_no_way();
    setenv("WAYLAND_DISPLAY", "none", 1);
    assert_finds(PROMPTER_ASKPASS, askpass);

    /* This one cannot ask, so the next in line does. */
    const char *pinentry = write_script("bin/pinentry", "exit 1");
    assert_finds(PROMPTER_PINENTRY, pinentry);
    expect_answer();

    setenv("SSH_ASKPASS", "ssh-askpass", 1);
    assert_finds(PROMPTER_ASKPASS, askpass);
    setenv("HOLDFAST_ASKPASS", pinentry, 1);
    assert_finds(PROMPTER_PINENTRY, pinentry);

    assert_int_equal(chdir(scratch_path("bin")), 0);
    setenv("PATH", ".:", 1);
    setenv("HOLDFAST_ASKPASS", "ssh-askpass", 1);
    assert_finds(PROMPTER_NONE, "");
}

static void the_ways_of_asking_have_an_order(UNUSED void **state)
{
    in_child(offer_ever_more);
}

static void assert_choice(bool has_terminal, enum prompter_kind kind, bool in_doubt)
{
    struct prompter prompters[MAX_PROMPTERS];
    assert_int_equal(prompters_list(NULL, has_terminal, prompters), kind != PROMPTER_NONE);
    assert_int_equal(prompters[0].kind, kind);
    assert_int_equal(prompters[0].doubt != NULL, in_doubt);
}

static void vary_what_openssh_is_told(void)
{
    unsetenv("HOLDFAST_ASKPASS");
    assert_int_equal(mkdir(scratch_path("installed"), 0700), 0);
    setenv("SSH_ASKPASS", write_script("installed/ssh-askpass", SAY_ANSWER), 1);
    setenv("PATH", scratch_path("installed"), 1);
    assert_choice(true, PROMPTER_TERMINAL, false);
    assert_choice(false, PROMPTER_ASKPASS, true);
    setenv("SSH_ASKPASS_REQUIRE", "prefer", 1);
    assert_choice(true, PROMPTER_TERMINAL, false);
    setenv("SSH_ASKPASS_REQUIRE", "force", 1);
    assert_choice(true, PROMPTER_ASKPASS, false);
    unsetenv("SSH_ASKPASS_REQUIRE");
    setenv("DISPLAY", "none", 1);
    assert_choice(true, PROMPTER_ASKPASS, false);
    setenv("SSH_ASKPASS_REQUIRE", "Never", 1);
    assert_choice(true, PROMPTER_TERMINAL, false);
    assert_choice(false, PROMPTER_NONE, false);
    setenv("HOLDFAST_ASKPASS", "ssh-askpass", 1);
    assert_choice(true, PROMPTER_ASKPASS, false);
}

static void ssh_askpass_needs_a_display_or_the_lack_of_a_terminal(UNUSED void **state)
{
    in_child(vary_what_openssh_is_told);
}

static struct {
    int master;
    int slave;
    const char *askpass; /* NULL for none, and then no program is installed either */
    void (*expectation)(void);
} terminal;

static void ask_at_the_terminal(void)
{
    assert_true(setsid() > 0);
    assert_int_equal(ioctl(terminal.slave, TIOCSCTTY, 0), 0);
    setenv("TERM", "xterm", 1);
    setenv("LC_ALL", "C.UTF-8", 1);
    if (terminal.askpass) {
        setenv("HOLDFAST_ASKPASS", terminal.askpass, 1);
    } else {
        unsetenv("HOLDFAST_ASKPASS");
        setenv("PATH", scratch_path("nothing"), 1);
    }
    terminal.expectation();
}

static bool echoes(void)
{
    struct termios modes;
    assert_int_equal(tcgetattr(terminal.slave, &modes), 0);
    return modes.c_lflag & ECHO;
}

static bool read_screen(struct chunk *screen, int milliseconds)
{
    if (poll(&(struct pollfd){.fd = terminal.master, .events = POLLIN}, 1, milliseconds) != 1)
        return false;
    const ssize_t size =
        read(terminal.master, screen->data + screen->size, sizeof screen->data - screen->size);
    assert_true(size > 0);
    screen->size += (size_t)size;
    return true;
}

static bool shows(const struct chunk *screen, const char *text)
{
    return memmem(screen->data, screen->size, text, strlen(text)) != NULL;
}

/* Types `keys`, if any, once `cue` has been shown and the echo is off. */
static void type_at(const char *askpass, const char *cue, const char *keys,
                    void (*expectation)(void))
{
    assert_int_equal(openpty(&terminal.master, &terminal.slave, NULL, NULL,
                             &(struct winsize){.ws_row = 24, .ws_col = 80}),
                     0);
    terminal.askpass = askpass;
    terminal.expectation = expectation;
    const pid_t child = scene_start(ask_at_the_terminal);

    struct chunk screen = {0};
    while (!shows(&screen, cue) || (*keys && echoes()))
        if (!read_screen(&screen, 10))
            assert_int_equal(waitpid(child, NULL, WNOHANG), 0);
    assert_int_equal(write(terminal.master, keys, strlen(keys)), strlen(keys));
    assert_int_equal(child_wait(child), 0);
    while (read_screen(&screen, 0))
        continue;
    assert_true(shows(&screen, "100%0A"));
    assert_false(shows(&screen, "p%41"));
    assert_true(echoes());
    close(terminal.master);
    close(terminal.slave);
}

static void the_terminal_is_the_last_resort_and_shows_no_pin(UNUSED void **state)
{
    type_at(NULL, QUESTION, ANSWER "\r", expect_answer);
}

static void the_terminal_allows_corrections(UNUSED void **state)
{
    type_at("/dev/tty", QUESTION, "\177oops\025" ANSWER "\xc3\xb6\177x\b\n", expect_answer);
}

static void control_c_or_d_at_the_terminal_declines_and_restores_the_echo(UNUSED void **state)
{
    type_at("/dev/tty", QUESTION, "12\003", expect_cancel);
    type_at("/dev/tty", QUESTION, "\004", expect_cancel);
}

static void pinentry_tty_asks_on_the_terminal(UNUSED void **state)
{
    type_at("pinentry-tty", "PIN:", ANSWER "\r", expect_answer);
    type_at("pinentry-tty", "PIN:", "\004", expect_cancel);
}

static void pinentry_curses_asks_on_the_terminal(UNUSED void **state)
{
    type_at("pinentry-curses", "Cancel", ANSWER "\r", expect_answer);
    type_at("pinentry-curses", "Cancel", "\t\t\r", expect_cancel);
}

static void expect_to_give_up(void)
{
    seconds = 1;
    expect_cancel();
}

static void an_unanswered_terminal_gets_its_echo_back(UNUSED void **state)
{
    type_at("/dev/tty", QUESTION, "", expect_to_give_up);
}

static void ask_with_no_terminal(void)
{
    assert_true(setsid() > 0);
    setenv("HOLDFAST_ASKPASS", "pinentry-curses", 1);
    expect_no_way();
    setenv("HOLDFAST_ASKPASS", "/dev/tty", 1);
    expect_no_way();
}

static void without_a_terminal_those_ways_cannot_ask(UNUSED void **state)
{
    in_child(ask_with_no_terminal);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_askpass_program_gets_the_question_and_gives_one_line),
        cmocka_unit_test(failure_silence_or_endless_output_gives_no_pin),
        cmocka_unit_test(a_chosen_program_that_is_missing_is_named),
        cmocka_unit_test(a_pinentry_is_spoken_to_in_assuan),
        cmocka_unit_test(a_program_that_does_not_finish_its_answer_in_time_is_ended),
        cmocka_unit_test(a_host_may_ignore_or_block_signals),
        cmocka_unit_test(a_signal_to_the_host_does_not_lose_the_answer),
        cmocka_unit_test(a_pinentry_that_hangs_up_raises_no_sigpipe),
        cmocka_unit_test(a_host_may_have_closed_its_standard_streams),
        cmocka_unit_test(the_program_inherits_no_descriptor_of_the_host),
        cmocka_unit_test(the_ways_of_asking_have_an_order),
        cmocka_unit_test(ssh_askpass_needs_a_display_or_the_lack_of_a_terminal),
        cmocka_unit_test(the_terminal_is_the_last_resort_and_shows_no_pin),
        cmocka_unit_test(the_terminal_allows_corrections),
        cmocka_unit_test(control_c_or_d_at_the_terminal_declines_and_restores_the_echo),
        cmocka_unit_test(pinentry_tty_asks_on_the_terminal),
        cmocka_unit_test(pinentry_curses_asks_on_the_terminal),
        cmocka_unit_test(an_unanswered_terminal_gets_its_echo_back),
        cmocka_unit_test(without_a_terminal_those_ways_cannot_ask),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
