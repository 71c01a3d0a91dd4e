#include "keys/ssh_public_key.h"

#include "cli/output.h"
#include "crypto/key_file/pem.h"

CK_RV ssh_print_line(const struct public_key *key, struct view comment)
{
    AUTO(bytes) encoded = {0};
    AUTO(bytes) text = {0};
    TRY(ssh_encode(key, &encoded));
    TRY(base64_encode(VIEW(encoded), &text));
    print_line("%s %.*s%s%s", ssh_algorithm(key->type, key->curve), (int)text.size,
               (const char *)text.data, comment.size > 0 ? " " : "", SHOWN(comment));
    return CKR_OK;
}
