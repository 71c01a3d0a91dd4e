/* PINs, passphrases and confirmation: from a file that an option names, or from the terminal. */
#pragma once

#include "cli/verb.h"

/*
 * Each replaces `out`, which should be locked. `file_option` is a name such as "pin-file", and
 * `what` one such as "PIN for token 'work'". A file holds one line. Each use of "-" takes the next
 * line of standard input.
 */
MUST_USE CK_RV ask_secret(const struct invocation *invocation, const char *file_option,
                          const char *what, struct bytes *out);

/* The same for a recovery code, in which spaces and line ends do not count, and so may stay. */
MUST_USE CK_RV ask_code(const struct invocation *invocation, const char *file_option,
                        const char *what, struct bytes *out);

/* Typed twice, and from `least` to `most` bytes long. The question starts with "New". */
MUST_USE CK_RV ask_new_secret(const struct invocation *invocation, const char *file_option,
                              const char *what, size_t least, size_t most, struct bytes *out);

/*
 * Passes with --yes, or if the user agrees; else CKR_FUNCTION_CANCELED. They agree by typing
 * `word`, or y if that is NULL.
 */
MUST_USE CK_RV confirm(const struct invocation *invocation, const char *word, const char *format,
                       ...) __attribute__((format(printf, 3, 4)));

/*
 * The terminal's descriptor, if whoever sits there would miss what goes to standard error: it goes
 * to /dev/null, or they have answered a question and it goes elsewhere. Otherwise -1.
 */
int terminal_apart_from_messages(void);
