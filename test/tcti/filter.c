#include "tcti/filter.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tss2/tss2_mu.h>
#include <tss2/tss2_tctildr.h>
#include <unistd.h>

#include "base/cleanup.h"
#include "tcti/traits.h"

struct filter {
    TSS2_TCTI_CONTEXT_COMMON_V2 common;
    unsigned traits;
    char log[1024];
    size_t commands;
    size_t waits;
    bool awaited;  /* a command has gone out, and its response has not been collected */
    TSS2_RC fault; /* what collecting it gives */
    int32_t delay; /* milliseconds that the caller has yet to wait; no real time passes */
    struct exchange exchange;
};

static interceptor *forward = exchange_forward;

void filter_intercept(interceptor *function)
{
    forward = function ? function : exchange_forward;
}

static uint32_t code_in(const uint8_t *message, size_t size)
{
    uint32_t code = 0;
    size_t offset = TPM_HEADER_SIZE - sizeof code;
    return Tss2_MU_UINT32_Unmarshal(message, size, &offset, &code) == 0 ? code : TPM2_RC_FAILURE;
}

TPM2_CC exchange_command_code(const struct exchange *exchange)
{
    return code_in(exchange->command, exchange->command_size);
}

TPM2_RC exchange_response_code(const struct exchange *exchange)
{
    return code_in(exchange->response, exchange->response_size);
}

TSS2_RC exchange_forward(struct exchange *exchange)
{
    TSS2_RC rc = Tss2_Tcti_Transmit(exchange->inner, exchange->command_size, exchange->command);
    size_t size = sizeof exchange->response;
    if (rc == TSS2_RC_SUCCESS)
        rc = Tss2_Tcti_Receive(exchange->inner, &size, exchange->response, TSS2_TCTI_TIMEOUT_BLOCK);
    exchange->response_size = rc == TSS2_RC_SUCCESS ? size : 0;
    return rc;
}

void exchange_refuse(struct exchange *exchange, TPM2_RC code)
{
    size_t *size = &exchange->response_size;
    *size = 0;
    Tss2_MU_UINT16_Marshal(TPM2_ST_NO_SESSIONS, exchange->response, TPM_HEADER_SIZE, size);
    Tss2_MU_UINT32_Marshal(TPM_HEADER_SIZE, exchange->response, TPM_HEADER_SIZE, size);
    Tss2_MU_UINT32_Marshal(code, exchange->response, TPM_HEADER_SIZE, size);
}

static void print_hex(FILE *file, const uint8_t *data, size_t size)
{
    fputc(' ', file);
    for (size_t i = 0; i < size; i++)
        fprintf(file, "%02x", data[i]);
}

static void write_log(const char *path, const struct exchange *exchange)
{
    /* A line goes out in one write, so that several processes can share a log. */
    char line[4 * TPM2_MAX_RESPONSE_SIZE + 64];
    FILE *file = fopen(path, "ae");
    if (!file || setvbuf(file, line, _IOFBF, sizeof line) != 0)
        abort();
    fprintf(file, "%x %x", exchange_command_code(exchange), exchange_response_code(exchange));
    print_hex(file, exchange->command, exchange->command_size);
    print_hex(file, exchange->response, exchange->response_size);
    fputc('\n', file);
    fclose(file);
}

/* Every command is put off once, with each of the four warnings in turn. */
static TPM2_RC excuse(struct filter *filter)
{
    static const TPM2_RC excuses[] = {TPM2_RC_RETRY, TPM2_RC_YIELDED, TPM2_RC_TESTING,
                                      TPM2_RC_NV_RATE};
    const size_t turn = filter->commands++;
    return filter->traits & BUSY && turn % 2 == 0 ? excuses[turn / 2 % LENGTH(excuses)] : 0;
}

static TSS2_RC transmit(TSS2_TCTI_CONTEXT *context, size_t size, const uint8_t *command)
{
    struct filter *filter = (struct filter *)context;
    struct exchange *exchange = &filter->exchange;
    if (filter->awaited)
        return TSS2_TCTI_RC_BAD_SEQUENCE;
    exchange->command = command;
    exchange->command_size = size;
    exchange->response_size = 0;
    filter->awaited = true;
    filter->fault = TSS2_RC_SUCCESS;
    filter->delay = traits_delay(filter->traits, exchange);

    TPM2_RC refusal = excuse(filter);
    if (!refusal)
        refusal = traits_refusal(filter->traits, exchange);
    if (refusal)
        exchange_refuse(exchange, refusal);
    else
        filter->fault = forward(exchange);
    traits_censor(filter->traits, exchange);
    if (*filter->log)
        write_log(filter->log, exchange);
    return TSS2_RC_SUCCESS;
}

static TSS2_RC receive(TSS2_TCTI_CONTEXT *context, size_t *size, uint8_t *response, int32_t timeout)
{
    struct filter *filter = (struct filter *)context;
    if (!filter->awaited)
        return TSS2_TCTI_RC_BAD_SEQUENCE;
    if (filter->traits & INTERRUPTED && filter->waits++ % 2 == 0) {
        errno = EINTR;
        return TSS2_TCTI_RC_IO_ERROR;
    }
    if (timeout != TSS2_TCTI_TIMEOUT_BLOCK && timeout < filter->delay) {
        filter->delay -= timeout;
        return TSS2_TCTI_RC_TRY_AGAIN;
    }
    if (filter->fault) {
        filter->awaited = false;
        return filter->fault;
    }
    const size_t room = *size;
    *size = filter->exchange.response_size;
    if (!response)
        return TSS2_RC_SUCCESS;
    if (room < *size)
        return TSS2_TCTI_RC_INSUFFICIENT_BUFFER;
    memcpy(response, filter->exchange.response, *size);
    filter->awaited = false;
    return TSS2_RC_SUCCESS;
}

static void finalize(TSS2_TCTI_CONTEXT *context)
{
    Tss2_TctiLdr_Finalize(&((struct filter *)context)->exchange.inner);
}

static bool read_options(struct filter *filter, const char *text, int size)
{
    char options[sizeof filter->log];
    snprintf(options, sizeof options, "%.*s", size, text);
    char *rest = options;
    for (const char *option; (option = strsep(&rest, ","));) {
        if (strncmp(option, "log=", strlen("log=")) == 0)
            snprintf(filter->log, sizeof filter->log, "%s", option + strlen("log="));
        else if (*option && !traits_named(option))
            return false;
        filter->traits |= traits_named(option);
    }
    return true;
}

/* As the device TCTI does while the chip works for another program: here, every other time. */
static bool times_out(void)
{
    static bool last;
    last = !last;
    return last && sleep(1) == 0;
}

static TSS2_RC initialize(TSS2_TCTI_CONTEXT *context, size_t *size, const char *configuration)
{
    struct filter *filter = (struct filter *)context;
    if (!filter) {
        *size = sizeof *filter;
        return TSS2_RC_SUCCESS;
    }
    *filter = (struct filter){
        .common.v1 = {.version = 2, .transmit = transmit, .receive = receive, .finalize = finalize},
    };
    /* With no name the loader would look for the machine's own TPM. */
    const char *colon = configuration ? strchr(configuration, ':') : NULL;
    if (!colon || colon[1] == '\0' || colon[1] == ':' ||
        !read_options(filter, configuration, (int)(colon - configuration)))
        return TSS2_TCTI_RC_BAD_VALUE;
    if (filter->traits & OCCUPIED && times_out())
        return TSS2_TCTI_RC_IO_ERROR;
    const TSS2_RC rc = Tss2_TctiLdr_Initialize(colon + 1, &filter->exchange.inner);
    /* tpm2-tss 4.1 leaves a blank context behind. */
    if (rc != TSS2_RC_SUCCESS)
        free(TAKE(filter->exchange.inner));
    return rc;
}

const TSS2_TCTI_INFO *Tss2_Tcti_Info(void);

const TSS2_TCTI_INFO *Tss2_Tcti_Info(void)
{
    static const TSS2_TCTI_INFO info = {
        .version = 2,
        .name = "filter",
        .description = "Plays a lesser chip in front of another TCTI",
        .config_help = "OPTION,OPTION:INNER-TCTI",
        .init = initialize,
    };
    return &info;
}
