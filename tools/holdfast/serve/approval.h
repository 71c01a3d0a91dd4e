/*
 * Getting the PIN or the yes that a use of a key needs. Requests that would be put to the same
 * person for the same reason form a queue. Only its leader has a prompt open; when that is
 * answered, the others look again at what they need, and when it is cancelled they are all refused.
 * Thread-safe.
 */
#pragma once

#include "serve/use.h"

/* Replaces `signature`, once the person has given whatever the use needs. */
MUST_USE CK_RV approve_and_sign(const struct use *use, struct bytes *signature);

/* Locks every token, ends every grant and refuses every request that waits. */
void approval_lock(void);

/* Lets the requests that wait go on, if a PIN from elsewhere has made that possible. */
void approval_reconsider(void);

/*
 * Has the oldest request that waits put its question, and send its result, to the control socket,
 * of which it takes a copy. False if none waits. With a `key`, only requests for that key count,
 * and without `may_approve`, only those that need nothing but the PIN.
 */
bool approval_hand_over(int control, const struct served_key *key, bool may_approve);

/* Appends to `out`, as strings, a CONTROL_WAITING message for each request that waits. */
MUST_USE CK_RV approval_list(struct bytes *out);
