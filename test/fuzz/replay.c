#include "replay.h"

#include <time.h>
#include <tss2/tss2_tctildr.h>

#include "support/simulator.h"
#include "support/wrap.h"
#include "tpm/reply.h"
#include "tpm/session_crypto.h"

enum {
    MAX_EDITS = 64,
    MAX_COMMANDS = 20000, /* more than this is a loop without end */
    GOOD_HMAC = 0xaa,
};

static struct {
    struct recording *recording;
    const struct recording *playing;
    struct input *input;
    size_t next;
    size_t commands;
    size_t edits;
    uint32_t stuck_command; /* gets `stuck_reply` from now on */
    struct chunk stuck_reply;
    struct chunk reply;
} tape;

void replay_record(struct recording *recording)
{
    tape.playing = NULL;
    tape.recording = recording;
}

void replay_play(const struct recording *recording, struct input *input)
{
    tape.playing = recording;
    tape.recording = NULL;
    tape.input = input;
    tape.next = tape.commands = tape.edits = tape.stuck_command = 0;
}

/* Where the last recorded reply has these bytes; NULL unless recording. */
static uint8_t *recorded(struct view part)
{
    if (!tape.recording || part.size == 0)
        return NULL;
    const struct bytes *reply = &tape.recording->exchanges[tape.recording->size - 1].reply;
    return memmem(reply->data, reply->size, part.data, part.size);
}

WRAP(CK_RV, session_hmac, const struct tpm_session *session, const struct session_message *message,
     struct digest *out)
{
    TRY(real_session_hmac(session, message, out));
    if (message->way == TO_TPM)
        return CKR_OK;
    uint8_t *place = tape.playing ? out->data : recorded(VIEW(*out));
    if (place)
        memset(place, GOOD_HMAC, out->size);
    return CKR_OK;
}

WRAP(CK_RV, session_crypt, const struct tpm_session *session, enum way way,
     const struct tpm_auth *auth, uint8_t *data, size_t size)
{
    if (tape.playing && way == FROM_TPM)
        return CKR_OK;
    uint8_t *place = way == FROM_TPM ? recorded(view_of(data, size)) : NULL;
    TRY(real_session_crypt(session, way, auth, data, size));
    if (place)
        memcpy(place, data, size);
    return CKR_OK;
}

WRAP(int, nanosleep, const struct timespec *pause, struct timespec *left)
{
    return tape.playing ? 0 : real_nanosleep(pause, left);
}

static struct chunk bare_reply(TPM2_RC code)
{
    struct chunk reply = {.size = TPM_HEADER_SIZE, .data = {0x80, 0x01, [5] = TPM_HEADER_SIZE}};
    write_big_endian(reply.data + 6, 4, code);
    return reply;
}

static struct chunk next_reply(uint32_t command)
{
    for (size_t i = 0; i < tape.playing->size; i++) {
        const size_t place = (tape.next + i) % tape.playing->size;
        if (tape.playing->exchanges[place].command == command) {
            tape.next = place + 1;
            return chunk_of(VIEW(tape.playing->exchanges[place].reply));
        }
    }
    return bare_reply(TPM2_RC_FAILURE);
}

static void grow_number(uint8_t *number, size_t size, size_t growth)
{
    write_big_endian(number, size, read_big_endian(view_of(number, size)) + growth);
}

/* Replaces the sized field at some place, and has the sizes around it agree. */
static void edit_field(struct chunk *reply, size_t parameters)
{
    const size_t at = parameters + draw(tape.input, reply->size - parameters - 1);
    const size_t size = (size_t)read_big_endian(view_of(reply->data + at, 2));
    if (size > reply->size - at - 2)
        return;
    const struct view put = draw_variant(tape.input, view_of(reply->data + at + 2, size));
    if (reply->size + put.size > TPM2_MAX_RESPONSE_SIZE)
        return;
    view_copy(reply->data + at + 2 + put.size, view_after(VIEW(*reply), at + 2 + size));
    view_copy(reply->data + at + 2, put);
    const size_t growth = put.size - size;
    reply->size += growth;
    grow_number(reply->data + at, 2, growth);
    grow_number(reply->data + 2, 4, growth);
    if (parameters > TPM_HEADER_SIZE)
        grow_number(reply->data + parameters - 4, 4, growth);
    const size_t outer = draw(tape.input, 256);
    if (outer > 0 && outer <= at)
        grow_number(reply->data + at - outer, 2, growth);
}

static size_t start_of_parameters(const struct chunk *reply)
{
    if (read_big_endian(view_of(reply->data, 2)) != TPM2_ST_SESSIONS)
        return TPM_HEADER_SIZE;
    const bool has_handle = reply->data[TPM_HEADER_SIZE] != 0;
    return TPM_HEADER_SIZE + (has_handle ? 8U : 4U);
}

static void edit(uint32_t command, struct chunk *reply)
{
    const size_t how = draw(tape.input, 16);
    const size_t parameters = start_of_parameters(reply);
    if (how < 8 || tape.edits++ >= MAX_EDITS)
        return;
    if (how < 10) {
        *reply = bare_reply((TPM2_RC)draw(tape.input, 0x1000));
    } else if (how < 13 && reply->size >= parameters + 2) {
        edit_field(reply, parameters);
    } else {
        const struct view variant = draw_variant(tape.input, VIEW(*reply));
        if (variant.size > TPM2_MAX_RESPONSE_SIZE)
            return;
        *reply = chunk_of(variant);
        if (how < 15)
            write_big_endian(reply->data + 2, 4, reply->size);
    }
    if (draw(tape.input, 4) == 3) {
        tape.stuck_command = command;
        tape.stuck_reply = *reply;
    }
}

static TSS2_RC transmit(UNUSED TSS2_TCTI_CONTEXT *context, size_t size, const uint8_t *message)
{
    const uint32_t command = header_code(message);
    if (tape.playing) {
        assert_true(tape.commands++ < MAX_COMMANDS);
        tape.reply = command == tape.stuck_command ? tape.stuck_reply : next_reply(command);
        edit(command, &tape.reply);
        return TSS2_RC_SUCCESS;
    }
    tape.reply = simulator_exchange(view_of(message, size));
    if (tape.recording) {
        const size_t place = tape.recording->size++;
        assert_true(place < LENGTH(tape.recording->exchanges));
        tape.recording->exchanges[place].command = command;
        assert_ok(bytes_set(&tape.recording->exchanges[place].reply, VIEW(tape.reply)));
    }
    return TSS2_RC_SUCCESS;
}

static TSS2_RC receive(UNUSED TSS2_TCTI_CONTEXT *context, size_t *size, uint8_t *reply,
                       UNUSED int32_t timeout)
{
    if (reply && *size < tape.reply.size)
        return TSS2_TCTI_RC_INSUFFICIENT_BUFFER;
    if (reply)
        view_copy(reply, VIEW(tape.reply));
    *size = tape.reply.size;
    return TSS2_RC_SUCCESS;
}

WRAP(TSS2_RC, Tss2_TctiLdr_Initialize, UNUSED const char *name, TSS2_TCTI_CONTEXT **out)
{
    static TSS2_TCTI_CONTEXT_COMMON_V1 tcti = {
        .version = 1, .transmit = transmit, .receive = receive};
    *out = (TSS2_TCTI_CONTEXT *)&tcti;
    return TSS2_RC_SUCCESS;
}

WRAP(void, Tss2_TctiLdr_Finalize, TSS2_TCTI_CONTEXT **tcti)
{
    *tcti = NULL;
}
