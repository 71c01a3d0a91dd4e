/* Reading an application's mechanism parameters. Each failure is CKR_MECHANISM_PARAM_INVALID. */
#pragma once

#include "crypto/hash.h"

#define BAD_PARAMETER(...) FAIL(CKR_MECHANISM_PARAM_INVALID, __VA_ARGS__)

MUST_USE CK_RV parameters_none(const CK_MECHANISM *mechanism);

/* Copies a parameter of exactly `size` bytes, which need not be aligned. */
MUST_USE CK_RV parameters_copy(const CK_MECHANISM *mechanism, void *out, size_t size);

/* A pointer and a length from within a parameter. */
MUST_USE CK_RV parameters_view(const void *data, CK_ULONG size, struct view *out);

/* A hash, as a digest mechanism, a mask generation function or an ECDH KDF names it. */
MUST_USE CK_RV parameters_digest(CK_MECHANISM_TYPE name, enum hash *out);
MUST_USE CK_RV parameters_mask(CK_ULONG name, enum hash *out);
MUST_USE CK_RV parameters_kdf(CK_ULONG name, enum hash *out);
