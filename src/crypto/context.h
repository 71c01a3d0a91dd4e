/*
 * Holdfast's private OpenSSL library context. It is made on first use, so a process that only
 * lists keys never pays for it. Every function in this folder is thread-safe, ignores the host
 * program's engines and providers, and leaves its error queue as it was.
 */
#pragma once

/* Frees the context; the next use makes another. No other thread may be in this folder. */
void crypto_release(void);
