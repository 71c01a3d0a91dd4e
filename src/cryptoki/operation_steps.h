/* The conventions that every operation follows, from its Init call to its end. */
#pragma once

#include "mechanism/operation.h"

/* With no mechanism, this cancels the operation. A digest takes no key. */
CK_RV step_init(CK_SESSION_HANDLE session, enum purpose purpose, const CK_MECHANISM *mechanism,
                CK_OBJECT_HANDLE key);

/* Steps with output: all in one part, one part of many, and the end of many. */
CK_RV step_whole(CK_SESSION_HANDLE session, enum purpose purpose, struct view in, CK_BYTE *out,
                 CK_ULONG *out_size);
CK_RV step_part(CK_SESSION_HANDLE session, enum purpose purpose, struct view in, CK_BYTE *out,
                CK_ULONG *out_size);
CK_RV step_final(CK_SESSION_HANDLE session, enum purpose purpose, CK_BYTE *out, CK_ULONG *out_size);

/* Steps with none. Verifying is in one part if `in` is set. */
CK_RV step_absorb(CK_SESSION_HANDLE session, enum purpose purpose, struct view in);
CK_RV step_absorb_key(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE key);
CK_RV step_verify(CK_SESSION_HANDLE session, const struct view *in, struct view signature);

/* One part through `cipher`, with its plaintext absorbed by `other`. */
CK_RV step_dual(CK_SESSION_HANDLE session, enum purpose cipher, enum purpose other, struct view in,
                CK_BYTE *out, CK_ULONG *out_size);
