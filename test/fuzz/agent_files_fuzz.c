/* The agent's rules and its log. Whatever text goes into the log comes back the same. */
#include <stdlib.h>

#include "serve/log_file.h"
#include "serve/rules.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct fingerprint KEY = {"SHA256:0000000000000000000000000000000000000000000"};
    AUTO(bytes) text = {0};
    AUTO(rule) rule = {0};
    if (bytes_set(&text, view_of(data, size)) != CKR_OK ||
        bytes_resize(&text, size + 1) != CKR_OK || rules_find(VIEW(text), &KEY, &rule) != CKR_OK)
        abort();

    struct log_entry entry;
    struct log_entry again;
    log_entry_parse(view_of(data, size), &entry);
    log_entry_set_time(&entry, 0);
    log_entry_set(&entry, LOG_USER, view_of(data, size));
    if (log_entry_format(&entry, &text) != CKR_OK || memchr(text.data, '\n', text.size - 1) ||
        !log_entry_parse(VIEW(text), &again))
        abort();
    for (size_t i = 0; i < LOG_FIELDS; i++)
        if (strcmp(entry.fields[i], again.fields[i]) != 0)
            abort();
    return 0;
}
