#include "base/ssh_wire.h"

bool ssh_take_bytes(struct view *rest, size_t size, struct view *out)
{
    if (rest->size < size)
        return false;
    *out = view_of(rest->data, size);
    *rest = view_after(*rest, size);
    return true;
}

bool ssh_take_uint32(struct view *rest, uint32_t *out)
{
    struct view number;
    if (!ssh_take_bytes(rest, sizeof *out, &number))
        return false;
    *out = (uint32_t)read_big_endian(number);
    return true;
}

bool ssh_take_strings(struct view *rest, struct view *out, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        uint32_t size = 0;
        if (!ssh_take_uint32(rest, &size) || !ssh_take_bytes(rest, size, &out[i]))
            return false;
    }
    return true;
}

CK_RV ssh_append_uint32(struct bytes *out, uint32_t number)
{
    uint8_t encoded[sizeof number];
    write_big_endian(encoded, sizeof encoded, number);
    return bytes_append(out, ARRAY_VIEW(encoded));
}

CK_RV ssh_append_string(struct bytes *out, struct view content)
{
    TRY(ssh_append_uint32(out, (uint32_t)content.size));
    return bytes_append(out, content);
}

CK_RV ssh_append_mpint(struct bytes *out, struct view number)
{
    number = view_trim_zeros(number);
    /* A first byte with its high bit set would make the number negative. */
    const size_t zeros = number.size > 0 && number.data[0] >= 0x80 ? 1 : 0;
    TRY(ssh_append_uint32(out, (uint32_t)(zeros + number.size)));
    TRY(bytes_append(out, view_of("", zeros)));
    return bytes_append(out, number);
}
