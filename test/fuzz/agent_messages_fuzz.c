/* The messages of one connection to the agent, each after its length, as a hostile host sends them.
 */
#include <stdlib.h>

#include "serve/grants.h"
#include "serve/wire.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_request(struct view message, const struct bindings *bindings)
{
    AUTO(request) request = {0};
    struct digest scope;
    if (request_read(message, bindings, &request) != CKR_OK ||
        grant_scope(&request, &scope) != CKR_OK || !request.destination)
        return;
    const struct binding *host = request.destination;
    if (bindings->is_tainted || !host->is_verified || host->forwards ||
        (request_is_forwarded(&request) &&
         !memmem(request.data.data, request.data.size, host->blob.data, host->blob.size)))
        abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(bindings) bindings = {0};
    struct view message;
    for (struct view rest = view_of(data, size); ssh_take_strings(&rest, &message, 1);) {
        const size_t forwarders = bindings_forwarders(&bindings);
        if (message.size > 0 && message.data[0] == SSH_AGENTC_SIGN_REQUEST)
            read_request(message, &bindings);
        else if (message.size > 0 && bindings_add(&bindings, message) != CKR_OK &&
                 !bindings.is_tainted)
            abort();
        if (bindings_forwarders(&bindings) < forwarders)
            abort();
    }
    return 0;
}
