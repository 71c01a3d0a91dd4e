/* `agent status`: what the running agent has unlocked, and what waits. */
#include "cli/output.h"
#include "cli/verb.h"
#include "serve/control.h"
#include "serve/report.h"

static CK_RV show_key(struct view rest, struct json *json)
{
    struct view parts[6]; /* label, token, fingerprint, state, seconds, fault */
    if (!ssh_take_strings(&rest, parts, LENGTH(parts)))
        return CKR_FUNCTION_FAILED;
    const unsigned left = (unsigned)read_big_endian(parts[4]);
    if (json) {
        json_begin_object(json, NULL);
        json_text(json, "label", parts[0]);
        json_text(json, "token", parts[1]);
        json_text(json, "fingerprint", parts[2]);
        json_text(json, "state", parts[3]);
        json_number(json, "window_seconds_left", left);
        json_end_object(json);
    } else if (left > 0) {
        print_line("%-20s unlocked for %u:%02u:%02u", SHOWN(parts[0]), left / 3600, left / 60 % 60,
                   left % 60);
    } else {
        print_line("%-20s %s", SHOWN(parts[0]),
                   view_is(parts[3], "each-use") ? "asks at each use" : SHOWN(parts[3]));
    }
    if (parts[5].size > 0)
        say("holdfast: '%s' is refused: %s", SHOWN(parts[0]), SHOWN(parts[5]));
    return CKR_OK;
}

static CK_RV show_waiting(struct view rest, struct json *json)
{
    struct view parts[2]; /* need, entry */
    struct log_entry entry;
    if (!ssh_take_strings(&rest, parts, LENGTH(parts)) || !log_entry_parse(parts[1], &entry))
        return CKR_FUNCTION_FAILED;
    if (!json) {
        report_line(&entry, view_is(parts[0], "pin") ? "waits for the PIN" : "waits for a yes");
        return CKR_OK;
    }
    json_begin_object(json, NULL);
    json_text(json, "needs", parts[0]);
    report_json(json, &entry, LOG_RESULT);
    json_end_object(json);
    return CKR_OK;
}

static CK_RV run(const struct invocation *invocation)
{
    AUTO(control) control = {.socket = -1};
    AUTO(bytes) message = {0};
    struct json document = {0};
    struct json *json = option(invocation, "json") ? &document : NULL;
    TRY(control_open(NULL, &control));
    TRY(control_send(&control, CONTROL_STATUS, NO_BYTES));
    TRY(control_receive(&control, &message));
    if (json) {
        json_begin_object(json, NULL);
        json_string(json, "socket", control.path);
        json_begin_array(json, "keys");
    } else if (message.data[0] != CONTROL_KEY) {
        say("The agent serves no key. A token with no PIN is served only if --token names it.");
    }
    while (message.data[0] == CONTROL_KEY) {
        TRY(show_key(view_after(VIEW(message), 1), json));
        TRY(control_receive(&control, &message));
    }
    if (json) {
        json_end_array(json);
        json_begin_array(json, "waiting");
    }
    while (message.data[0] == CONTROL_WAITING) {
        TRY(show_waiting(view_after(VIEW(message), 1), json));
        TRY(control_receive(&control, &message));
    }
    if (json) {
        json_end_array(json);
        json_end_object(json);
    }
    return CKR_OK;
}

const struct verb AGENT_STATUS_VERB = {
    .name = "agent status",
    .summary = "show what Holdfast's agent has unlocked, and what waits",
    .description = "Shows each key of the running 'holdfast agent serve', the time left in its PIN "
                   "window, and the requests that wait for a PIN or a yes.",
    .options = {JSON_OPTION},
    .examples = {{"See why ssh is waiting", "holdfast agent status"}},
    .run = run,
};
