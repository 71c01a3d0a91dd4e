#include "tokens/receipt.h"

#include <stdio.h>
#include <unistd.h>

#include "cli/output.h"
#include "escrow/escrow_key.h"
#include "tokens/recovery_code.h"
#include "tokens/token_description.h"

void receipt_clear(struct receipt *receipt)
{
    while (receipt->json.depth > 0)
        json_end_object(&receipt->json);
}

CK_RV receipt_add_code(struct receipt *receipt, const char *token_label, struct view code)
{
    /* A script's messages often go to a log. A person may have sent the JSON through a filter. */
    if (isatty(STDERR_FILENO))
        TRY(recovery_show(token_label, code));
    else
        say("The recovery code for token '%s' is in the JSON output, and is not shown again.",
            token_label);
    json_begin_object(&receipt->json, NULL);
    json_text(&receipt->json, "recovery_code", code);
    /* Messages follow before the rest does, and a sign of progress would wipe out this line. */
    if (isatty(STDOUT_FILENO))
        putchar('\n');
    if (fflush(stdout) != 0 || ferror(stdout))
        return FAIL(CKR_FUNCTION_FAILED, "cannot print the recovery code, so nothing has changed");
    return CKR_OK;
}

CK_RV receipt_add_token(struct receipt *receipt, const struct token *token, bool created)
{
    struct json *json = &receipt->json;
    struct fingerprint escrow_key;
    TRY(escrow_fingerprint(token_record(token), &escrow_key));
    if (json->depth == 0) {
        json_begin_object(json, NULL);
        json_string(json, "recovery_code", NULL);
    }
    json_flag(json, "created", created);
    json_begin_object(json, "token");
    TRY(token_write_members(json, token, &escrow_key));
    json_end_object(json);
    return CKR_OK;
}
