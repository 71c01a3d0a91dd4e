/* What people read and set: escaped text, the log, causes of failure, and the environment. */
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "base/settings.h"
#include "base/text.h"
#include "support/assertions.h"

static void what_could_drive_a_terminal_is_escaped(UNUSED void **state)
{
    static const char *const cases[][2] = {
        {"caf\xc3\xa9 \xf0\x9f\x94\x91", "caf\xc3\xa9 \xf0\x9f\x94\x91"},
        {"\x1b[2J\n\x7f", "\\x1b[2J\\x0a\\x7f"},
        {"\xc2\x9b", "\\xc2\\x9b"},                   /* a C1 control */
        {"\xe2\x80\xa8", "\\xe2\\x80\\xa8"},          /* a line separator */
        {"\xc0\xaf", "\\xc0\\xaf"},                   /* overlong */
        {"\xed\xa0\x80", "\\xed\\xa0\\x80"},          /* a surrogate */
        {"\xf4\x90\x80\x80", "\\xf4\\x90\\x80\\x80"}, /* past U+10FFFF */
        {"\xe2\x82", "\\xe2\\x82"},                   /* cut short */
    };
    for (size_t i = 0; i < LENGTH(cases); i++) {
        char shown[64];
        text_escape(view_of_string(cases[i][0]), shown, sizeof shown);
        assert_string_equal(shown, cases[i][1]);
    }
}

static void text_is_cut_between_characters(UNUSED void **state)
{
    char shown[4];
    text_escape(view_of_string("ab\xc3\xa9"), shown, sizeof shown);
    assert_string_equal(shown, "ab");
    text_escape(view_of_string("\n"), shown, sizeof shown);
    assert_string_equal(shown, "");
}

static void a_field_is_padded_with_blanks_or_cut(UNUSED void **state)
{
    uint8_t field[4];
    text_pad(field, sizeof field, "ab");
    assert_memory_equal(field, "ab  ", 4);
    text_pad(field, sizeof field, "abcdef");
    assert_memory_equal(field, "abcd", 4);
}

static void assert_logged(void (*work)(void), const char *level, const char *expected)
{
    FILE *capture = tmpfile();
    assert_non_null(capture);
    const int saved = dup(STDERR_FILENO);
    dup2(fileno(capture), STDERR_FILENO);
    setenv("HOLDFAST_LOG", level, 1);
    work();
    unsetenv("HOLDFAST_LOG");
    dup2(saved, STDERR_FILENO);
    close(saved);

    char written[128];
    const ssize_t size = pread(fileno(capture), written, sizeof written, 0);
    fclose(capture);
    assert_view_equal(view_of(written, (size_t)size), view_of_string(expected));
}

static void log_two_lines(void)
{
    log_line(LOG_LEVEL_INFO, "two\n%s", "lines");
}

static void the_log_is_silent_below_its_level_and_keeps_to_one_line(UNUSED void **state)
{
    assert_logged(log_two_lines, "", "");
    assert_logged(log_two_lines, "nonsense", "");
    assert_logged(log_two_lines, "error", "");
    assert_logged(log_two_lines, "info", "holdfast: info: two\\x0alines\n");
    assert_logged(log_two_lines, "debug", "holdfast: info: two\\x0alines\n");
}

static void probe_and_then_fail(void)
{
    failure_note(CKR_DEVICE_ERROR, "probe");
    failure_forget();
    failure_report();
    failure_note(CKR_DEVICE_ERROR, "fault");
    failure_report();
    failure_report();
}

static void only_a_failure_that_stands_is_logged_as_an_error(UNUSED void **state)
{
    assert_logged(probe_and_then_fail, "error", "holdfast: error: fault\n");
    assert_logged(probe_and_then_fail, "debug",
                  "holdfast: debug: probe\nholdfast: debug: fault\nholdfast: error: fault\n");
}

static void a_cause_belongs_to_the_code_that_it_was_noted_for(UNUSED void **state)
{
    assert_rv(FAIL(CKR_DEVICE_ERROR, "inner %d", 1), CKR_DEVICE_ERROR);
    assert_null(failure_cause(CKR_HOST_MEMORY));
    assert_rv(FAIL(CKR_DEVICE_ERROR, "outer: %s", failure_cause(CKR_DEVICE_ERROR)),
              CKR_DEVICE_ERROR);
    assert_string_equal(failure_cause(CKR_DEVICE_ERROR), "outer: inner 1");
    failure_forget();
    assert_null(failure_cause(CKR_DEVICE_ERROR));
}

static void the_variable_outranks_the_recorded_tcti_and_that_the_default(UNUSED void **state)
{
    setenv("HOLDFAST_TCTI", "chosen", 1);
    assert_string_equal(settings_tcti("recorded"), "chosen");
    setenv("HOLDFAST_TCTI", "", 1);
    assert_string_equal(settings_tcti("recorded"), "recorded");
    assert_string_equal(settings_tcti(""), "device:/dev/tpmrm0");
}

static void the_store_is_where_the_environment_says(UNUSED void **state)
{
    char path[32];
    setenv("HOLDFAST_STORE", "/chosen", 1);
    assert_ok(settings_store_folder(path, sizeof path));
    assert_string_equal(path, "/chosen");
    assert_rv(settings_store_folder(path, strlen("/chosen")), CKR_FUNCTION_FAILED);

    const bool root = geteuid() == 0;
    unsetenv("HOLDFAST_STORE");
    setenv("HOME", "/h", 1);
    setenv("XDG_DATA_HOME", "/data", 1);
    assert_ok(settings_store_folder(path, sizeof path));
    assert_string_equal(path, root ? "/var/lib/holdfast" : "/data/holdfast");
    setenv("XDG_DATA_HOME", "relative", 1);
    assert_ok(settings_store_folder(path, sizeof path));
    assert_string_equal(path, root ? "/var/lib/holdfast" : "/h/.local/share/holdfast");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_could_drive_a_terminal_is_escaped),
        cmocka_unit_test(text_is_cut_between_characters),
        cmocka_unit_test(a_field_is_padded_with_blanks_or_cut),
        cmocka_unit_test(the_log_is_silent_below_its_level_and_keeps_to_one_line),
        cmocka_unit_test(only_a_failure_that_stands_is_logged_as_an_error),
        cmocka_unit_test(a_cause_belongs_to_the_code_that_it_was_noted_for),
        cmocka_unit_test(the_variable_outranks_the_recorded_tcti_and_that_the_default),
        cmocka_unit_test(the_store_is_where_the_environment_says),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
