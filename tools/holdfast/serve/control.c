#include "serve/control.h"

#include "base/settings.h"
#include "cli/output.h"
#include "cli/text_file.h"
#include "cli/verb.h"

enum {
    /* A command may have to wait for a slow TPM to finish other work. */
    REPLY_MILLISECONDS = 60 * 1000
};

#define NOT_UNDERSTOOD \
    FAIL(CKR_FUNCTION_FAILED, "the agent's answer is not understood; restart the agent")

void control_clear(struct control *control)
{
    descriptor_close(&control->socket);
}

static CK_RV open_beside(const char *path, struct control *out)
{
    char beside[PATH_MAX];
    struct ucred peer;
    TRY(path_format(out->path, "%s", path));
    TRY(path_format(beside, "%s" CONTROL_SUFFIX, path));
    if (socket_connect(beside, &out->socket) == CKR_OK &&
        socket_peer_is_trusted(out->socket, &peer))
        return CKR_OK;
    control_clear(out);
    return FAIL(CKR_NOT_FOUND,
                "Holdfast's agent is not running at %s; `holdfast agent enable --serve` starts it",
                path);
}

CK_RV control_open(const char *path, struct control *out)
{
    if (path)
        return open_beside(path, out);
    if (setting("SSH_AUTH_SOCK") && open_beside(setting("SSH_AUTH_SOCK"), out) == CKR_OK)
        return CKR_OK;
    failure_forget();
    char usual[PATH_MAX];
    TRY(default_socket_path(usual));
    return open_beside(usual, out);
}

CK_RV control_send(const struct control *control, enum control_type type, struct view argument)
{
    AUTO(bytes) message = LOCKED_BYTES;
    TRY(message_make(&message, (uint8_t)type, PARTS(argument)));
    return message_send(control->socket, VIEW(message));
}

CK_RV control_receive(const struct control *control, struct bytes *out)
{
    if (!message_await(control->socket, -1, REPLY_MILLISECONDS))
        return FAIL(CKR_FUNCTION_FAILED, "the agent at %s does not answer", control->path);
    TRY(message_receive(control->socket, out));
    if (out->data[0] != CONTROL_RESULT)
        return CKR_OK;
    struct view rest = view_after(VIEW(*out), 1);
    struct view parts[2];
    if (!ssh_take_strings(&rest, parts, LENGTH(parts)))
        return NOT_UNDERSTOOD;
    const CK_RV rv = (CK_RV)read_big_endian(parts[0]);
    return rv == CKR_OK ? rv : FAIL(rv, "%.*s", (int)parts[1].size, (const char *)parts[1].data);
}

CK_RV control_lock(const struct control *control)
{
    AUTO(bytes) reply = {0};
    TRY(control_send(control, CONTROL_LOCK, NO_BYTES));
    TRY(control_receive(control, &reply));
    return reply.data[0] == CONTROL_RESULT ? CKR_OK : NOT_UNDERSTOOD;
}

CK_RV control_describe(const struct control *control, struct agent_description *out)
{
    AUTO(bytes) reply = {0};
    TRY(control_send(control, CONTROL_DESCRIBE, NO_BYTES));
    TRY(control_receive(control, &reply));
    struct view rest = view_after(VIEW(reply), 1);
    char *const fields[] = {out->store, out->upstream, out->rules, out->log};
    struct view paths[LENGTH(fields)];
    if (reply.data[0] != CONTROL_DESCRIPTION || !ssh_take_strings(&rest, paths, LENGTH(paths)))
        return NOT_UNDERSTOOD;
    for (size_t i = 0; i < LENGTH(fields); i++)
        TRY(path_format(fields[i], "%.*s", (int)paths[i].size, (const char *)paths[i].data));
    return CKR_OK;
}

CK_RV control_find_files(struct agent_description *out)
{
    AUTO(control) control = {.socket = -1};
    if (control_open(NULL, &control) == CKR_OK)
        return control_describe(&control, out);
    failure_forget();
    out->store[0] = out->upstream[0] = '\0';
    TRY(rules_path(out->rules));
    return log_path(out->log);
}

CK_RV control_ask(int socket, int client, const struct question *question, struct bytes *pin)
{
    AUTO(bytes) message = {0};
    TRY(message_make(&message, CONTROL_QUESTION,
                     PARTS(view_of_string(question->text), view_of_string(question->warning),
                           view_of_string(pin ? "pin" : "yes"))));
    if (message_send(socket, VIEW(message)) != CKR_OK ||
        !message_await(socket, client, PROMPT_SECONDS * 1000) ||
        message_receive(socket, &message) != CKR_OK)
        return FAIL(CKR_NO_ANSWER, "the request no longer waits for this answer");
    struct view rest = view_after(VIEW(message), 1);
    struct view answer;
    if (message.data[0] != CONTROL_ANSWER || !ssh_take_strings(&rest, &answer, 1))
        return FAIL(CKR_FUNCTION_CANCELED, "it was not allowed");
    return pin ? bytes_set(pin, answer) : CKR_OK;
}

void control_conclude(int socket, CK_RV rv)
{
    uint8_t code[sizeof(uint64_t)];
    write_big_endian(code, sizeof code, rv);
    AUTO(bytes) message = {0};
    if (message_make(&message, CONTROL_RESULT,
                     PARTS(ARRAY_VIEW(code), view_of_string(rv == CKR_OK ? "" : explain(rv)))) ==
        CKR_OK)
        (void)!message_send(socket, VIEW(message));
}
