#include "import/input_file.h"

#include "cli/files.h"
#include "cli/output.h"
#include "cli/question.h"

void input_file_clear(struct input_file *input)
{
    file_contents_clear(&input->contents);
    bytes_clear(&input->passphrase);
}

static CK_RV get_passphrase(void *context, struct view *out)
{
    struct input_file *input = context;
    struct bytes *passphrase = &input->passphrase;
    if (passphrase->size == 0) {
        if (input->before_asking && !option(input->invocation, "passphrase-file"))
            TRY(input->before_asking(input->invocation));
        TRY(ask_secret(input->invocation, "passphrase-file", "file's passphrase", passphrase));
        TRY(bytes_resize(passphrase, passphrase->size + 1));
    }
    *out = view_of(passphrase->data, passphrase->size - 1);
    return CKR_OK;
}

struct passphrase_source input_file_passphrase(struct input_file *input)
{
    return (struct passphrase_source){.get = get_passphrase, .context = input};
}

CK_RV input_file_read(const struct invocation *invocation, const char *path,
                      struct input_file *input)
{
    input->invocation = invocation;
    input->name = file_name(path);
    input->passphrase = (struct bytes)LOCKED_BYTES;
    AUTO(bytes) content = LOCKED_BYTES;
    TRY(file_read(path, MAX_INPUT_SIZE, &content));
    const CK_RV rv =
        file_contents_read(VIEW(content), input_file_passphrase(input), &input->contents);
    if (rv == CKR_OK)
        return CKR_OK;
    return FAIL(rv == CKR_DATA_INVALID ? CKR_BAD_INPUT : rv, "%s: %s", input->name, explain(rv));
}
