#pragma once

#include "cli/verb.h"

/*
 * `holdfast --complete WORD...`, which the shells' completion scripts run. The last word is the one
 * being typed. It prints ":files", ":folders", or ":words" and then a line for each candidate: the
 * word, a tab, and a description.
 */
void complete(char *const *words);
