#include "keys/ssh_public_key.h"

#include "cli/output.h"
#include "crypto/key_file/pem.h"

CK_RV ssh_public_line(const struct public_key *key, struct view comment, struct bytes *out)
{
    AUTO(bytes) encoded = {0};
    AUTO(bytes) text = {0};
    TRY(ssh_encode(key, &encoded));
    TRY(base64_encode(VIEW(encoded), &text));
    TRY(bytes_set(out, view_of_string(ssh_algorithm(key->type, key->curve))));
    TRY(bytes_append(out, view_of_string(" ")));
    TRY(bytes_append(out, VIEW(text)));
    TRY(bytes_append(out, view_of_string(comment.size > 0 ? " " : "")));
    return bytes_append(out, view_of_string(SHOWN(comment)));
}
