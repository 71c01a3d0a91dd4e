#include "backup/backup_file.h"

#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"
#include "store/backup/backup.h"

static CK_RV read_backup(void *input, size_t size, struct bytes *out)
{
    return input_read(input, size, out);
}

CK_RV backup_file_open(const struct store *store, const char *path, struct store **out)
{
    AUTO(input) input = {0};
    TRY(input_open(path, &input));
    const CK_RV rv = store_read_snapshot(store, read_backup, &input, out);
    if (rv == CKR_STORE_DAMAGED)
        return FAIL(CKR_BAD_INPUT, "%s: %s", file_name(path), explain(rv));
    return rv;
}
