/*
 * A TCTI that stands in front of another and makes swtpm behave like a lesser chip. Its name is
 *
 *   .../libfilter.so:OPTION,OPTION:INNER-TCTI
 *
 * An option is a trait from traits.c, or log=FILE, which appends a line for each exchange: the
 * command code, the response code, the command and the response, all in hexadecimal.
 */
#pragma once

#include <stdbool.h>
#include <tss2/tss2_tcti.h>

enum {
    TPM_HEADER_SIZE = 10
};

struct exchange {
    TSS2_TCTI_CONTEXT *inner;
    const uint8_t *command;
    size_t command_size;
    uint8_t response[TPM2_MAX_RESPONSE_SIZE];
    size_t response_size;
};

TPM2_CC exchange_command_code(const struct exchange *exchange);
TPM2_RC exchange_response_code(const struct exchange *exchange);

/* Has the inner TCTI answer. */
TSS2_RC exchange_forward(struct exchange *exchange);

/* Answers with a bare response code, in place of the TPM. */
void exchange_refuse(struct exchange *exchange, TPM2_RC code);

/* A test that links this library may put its own function in place of exchange_forward(). */
typedef TSS2_RC interceptor(struct exchange *exchange);
void filter_intercept(interceptor *function);
