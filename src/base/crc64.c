#include "base/crc64.h"

static uint64_t table[256];
static pthread_once_t table_once = PTHREAD_ONCE_INIT;

static void fill_table(void)
{
    const uint64_t polynomial = 0x42f0e1eba9ea3693;
    for (size_t byte = 0; byte < LENGTH(table); byte++) {
        uint64_t remainder = (uint64_t)byte << 56;
        for (size_t bit = 0; bit < 8; bit++)
            remainder = remainder << 1 ^ (remainder >> 63 ? polynomial : 0);
        table[byte] = remainder;
    }
}

uint64_t crc64(struct view data)
{
    pthread_once(&table_once, fill_table);
    uint64_t remainder = 0;
    for (size_t i = 0; i < data.size; i++)
        remainder = remainder << 8 ^ table[(remainder >> 56) ^ data.data[i]];
    return remainder;
}
