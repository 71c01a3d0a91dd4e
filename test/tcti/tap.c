#include "tcti/tap.h"

#include <stdio.h>

#include "support/simulator.h"

enum {
    TEXT_SIZE = 1024,
    MAX_COMMANDS = 1 << 16,
    HMAC_TRAILER_SIZE = 2 + 32 + 1 + 2 + 32, /* a nonce, the attributes and the HMAC */
};

#define START_SESSION                                                                \
    "80010000002b000001764000000740000007001000000000000000000000000000000000000000" \
    "0010000b"
/* TPM2_HashSequenceStart: the quickest way to occupy an object's handle. */
#define START_SEQUENCE "80010000000e000001860000000b"

static struct {
    size_t count;
    TPM2_CC codes[MAX_COMMANDS];
    struct bytes traffic;
    size_t tries_spent;
    bool armed;
    enum fault fault;
    size_t position;
    TPM2_CC struck;
    bool gone;
} tap;

const char *fault_name(enum fault fault)
{
    static const char *const names[FAULTS] = {
        [FAULT_POWER_CUT] = "a power cut",
        [FAULT_SUSPEND] = "a suspend",
        [FAULT_TAKEN_OVER] = "a restart and another user",
        [FAULT_CUT_MIDWAY] = "a power cut before the reply",
        [FAULT_LOST_COMMAND] = "a lost command",
        [FAULT_LOST_REPLY] = "a lost reply",
        [FAULT_SHORT_REPLY] = "a short reply",
        [FAULT_CLIPPED_REPLY] = "a clipped reply",
        [FAULT_BAD_HMAC] = "a bad HMAC",
        [FAULT_BAD_CONTENT] = "an altered reply",
        [FAULT_GONE] = "a TPM that goes away",
        [FAULT_CONTEXT_GAP] = "a context gap",
    };
    return names[fault];
}

static bool has_sessions(const uint8_t *message)
{
    return read_big_endian(view_of(message, sizeof(TPM2_ST))) == TPM2_ST_SESSIONS;
}

static void occupy(const char *command)
{
    const struct chunk request = chunk_from_hex(command);
    const struct chunk response = simulator_exchange(VIEW(request));
    assert_int_equal(read_big_endian(view_of(response.data + 6, 4)), TPM2_RC_SUCCESS);
}

void tap_occupy_session(void)
{
    occupy(START_SESSION);
}

void tap_occupy_object(void)
{
    occupy(START_SEQUENCE);
}

static void spoil_reply(struct exchange *exchange)
{
    size_t *size = &exchange->response_size;
    const bool has_hmac = has_sessions(exchange->response) && *size > HMAC_TRAILER_SIZE;
    if (tap.fault == FAULT_SHORT_REPLY)
        *size /= 2;
    if (tap.fault == FAULT_CLIPPED_REPLY)
        write_big_endian(exchange->response + sizeof(TPM2_ST), sizeof(uint32_t), --*size);
    if (tap.fault == FAULT_BAD_HMAC && has_hmac)
        exchange->response[*size - 1] ^= 1;
    if (tap.fault == FAULT_BAD_CONTENT && has_hmac)
        exchange->response[*size - HMAC_TRAILER_SIZE - 1] ^= 1;
}

static TSS2_RC strike(struct exchange *exchange)
{
    tap.struck = exchange_command_code(exchange);
    switch (tap.fault) {
    case FAULT_POWER_CUT:
        simulator_reset();
        return exchange_forward(exchange);
    case FAULT_SUSPEND:
        simulator_suspend();
        return exchange_forward(exchange);
    case FAULT_TAKEN_OVER:
        simulator_reset();
        tap_occupy_session();
        tap_occupy_object();
        return exchange_forward(exchange);
    case FAULT_CUT_MIDWAY:
        exchange_forward(exchange);
        simulator_reset();
        return TSS2_TCTI_RC_IO_ERROR;
    case FAULT_GONE:
        tap.gone = true;
        return TSS2_TCTI_RC_IO_ERROR;
    case FAULT_LOST_COMMAND:
        return TSS2_TCTI_RC_IO_ERROR;
    case FAULT_LOST_REPLY:
        exchange_forward(exchange);
        return TSS2_TCTI_RC_IO_ERROR;
    case FAULT_CONTEXT_GAP:
        if (!has_sessions(exchange->command) && tap.struck != TPM2_CC_StartAuthSession)
            return exchange_forward(exchange);
        exchange_refuse(exchange, TPM2_RC_CONTEXT_GAP);
        return TSS2_RC_SUCCESS;
    default:
        assert_int_equal(exchange_forward(exchange), TSS2_RC_SUCCESS);
        spoil_reply(exchange);
        return TSS2_RC_SUCCESS;
    }
}

/* A PIN index counts a wrong PIN, though it says so as an entity with no lockout does. */
static bool spends_a_try(const struct exchange *exchange)
{
    const TPM2_RC code = exchange_response_code(exchange) & ~TPM2_RC_N_MASK;
    if (code == TPM2_RC_BAD_AUTH)
        return exchange_command_code(exchange) == TPM2_CC_PolicySecret &&
               exchange->command[TPM_HEADER_SIZE] == TPM2_HT_NV_INDEX;
    return code == TPM2_RC_AUTH_FAIL;
}

static TSS2_RC intercept(struct exchange *exchange)
{
    if (tap.gone)
        return TSS2_TCTI_RC_IO_ERROR;
    const bool due = tap.armed && tap.count == tap.position;
    assert_true(tap.count < MAX_COMMANDS);
    tap.codes[tap.count++] = exchange_command_code(exchange);
    const TSS2_RC rc = due ? strike(exchange) : exchange_forward(exchange);
    tap.tries_spent += spends_a_try(exchange);
    assert_ok(bytes_append(&tap.traffic, view_of(exchange->command, exchange->command_size)));
    assert_ok(bytes_append(&tap.traffic, view_of(exchange->response, exchange->response_size)));
    return rc;
}

void tap_reset(void)
{
    bytes_clear(&tap.traffic);
    tap.count = tap.tries_spent = 0;
    tap.struck = 0;
    tap.armed = tap.gone = false;
    filter_intercept(intercept);
}

void tap_play(const char *options)
{
    char prefix[TEXT_SIZE];
    assert_in_range(snprintf(prefix, sizeof prefix, FILTER_LIBRARY ":%s:", options), 1,
                    sizeof prefix - 1);
    assert_int_equal(setenv("HOLDFAST_TEST_TCTI_PREFIX", prefix, 1), 0);
    tap_reset();
}

void tap_arm(enum fault fault, size_t position)
{
    tap_reset();
    tap.armed = true;
    tap.fault = fault;
    tap.position = position;
}

TPM2_CC tap_struck(void)
{
    return tap.struck;
}

size_t tap_count(void)
{
    return tap.count;
}

size_t tap_count_of(TPM2_CC code)
{
    size_t total = 0;
    for (size_t i = 0; i < tap.count; i++)
        total += tap.codes[i] == code;
    return total;
}

size_t tap_tries_spent(void)
{
    return tap.tries_spent;
}

struct view tap_traffic(void)
{
    return VIEW(tap.traffic);
}

bool tap_saw(struct view bytes)
{
    assert_true(tap.traffic.size > 0 && bytes.size > 0);
    return memmem(tap.traffic.data, tap.traffic.size, bytes.data, bytes.size) != NULL;
}
