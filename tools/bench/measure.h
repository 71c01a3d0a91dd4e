/* Timing a piece of work, and reporting it to tools/benchmark. */
#pragma once

#include <stddef.h>
#include <stdint.h>

typedef void (*step_function)(uint32_t round);

/*
 * Runs `step` for each round. Prints the median seconds, the TPM commands for each round (the lines
 * added to the file $BENCH_TRAFFIC, if that is set) and the process's resident kilobytes.
 */
void measure(step_function step, uint32_t rounds);

/* Ends the program unless `result` is 0. */
#define MUST(call) must((call), #call)
void must(uint64_t result, const char *call);

uint32_t parse_count(const char *text);
