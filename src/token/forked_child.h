/*
 * What a forked child takes over from the process that initialised the module before it. Servers
 * such as nginx load a key as root, and then fork workers that change user and clear their
 * environment. Such a child is called a worker here: its user is not its parent's.
 */
#pragma once

#include "store/store.h"

/*
 * Opens the store that the settings name. A forked child that has none there, and has not named one
 * in HOLDFAST_STORE, opens its parent's if it can read that. `*out` stays NULL if the user has no
 * place for a store. No other thread may be in this file.
 */
MUST_USE CK_RV process_open_store(struct store **out);

/* Records that a slot has a token, for this process's children. Calls must not overlap. */
void process_note_token(CK_SLOT_ID id);

/* Whether this process is a worker whose parent saw a token in the slot. */
bool worker_expects_token(CK_SLOT_ID id);

/* Adds the slots in which a worker expects a token, if they are missing. */
MUST_USE CK_RV worker_add_expected_slots(struct ids *slots);

/* Notes and returns why an expected token is missing. `found` is the result of looking for it. */
CK_RV worker_token_missing(CK_SLOT_ID id, CK_RV found);
