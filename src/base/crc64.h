#pragma once

#include "base/bytes.h"

/* CRC-64/ECMA-182: not reflected, starting from zero, with no final XOR. */
uint64_t crc64(struct view data);
