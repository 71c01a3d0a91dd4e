/* What a user does to a token, with the tool or through Cryptoki. */
#pragma once

#include "bench.h"

/* Runs a COMMAND() of the tool, without its first word, in this process. */
CK_RV run_tool(const char *const *words);

/* The path of a file that holds this PIN. It is written by the first call. */
const char *pin_file(const char *pin);

/* `holdfast init` with SO_PIN, and with no PIN if `user_pin` is NULL. */
CK_RV init_token(const char *label, const char *user_pin);

/* Initialises, and opens fixture.session on the token with this label. False if there is none. */
bool open_module(const char *label);
void close_module(void);

CK_OBJECT_HANDLE labelled(CK_OBJECT_CLASS class, const char *label);
size_t count_labelled(const char *label);

/* Has HOLDFAST_TCTI play a chip with these traits of test/tcti, or none for NULL. */
void play_chip(const char *traits);
