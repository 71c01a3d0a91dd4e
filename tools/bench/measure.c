#include "measure.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void must(uint64_t result, const char *call)
{
    if (result == 0)
        return;
    fprintf(stderr, "%s gave 0x%" PRIx64 "\n", call, result);
    exit(EXIT_FAILURE);
}

uint32_t parse_count(const char *text)
{
    char *end = NULL;
    const unsigned long number = strtoul(text, &end, 10);
    MUST(*end != '\0' || number > UINT32_MAX);
    return (uint32_t)number;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static size_t commands_so_far(void)
{
    const char *path = getenv("BENCH_TRAFFIC");
    FILE *file = path ? fopen(path, "r") : NULL;
    size_t lines = 0;
    if (!file)
        return 0;
    for (int byte; (byte = getc(file)) != EOF;)
        lines += byte == '\n';
    fclose(file);
    return lines;
}

static unsigned long resident_kilobytes(void)
{
    static const char field[] = "VmRSS:";
    FILE *file = fopen("/proc/self/status", "r");
    unsigned long kilobytes = 0;
    char line[256];
    MUST(!file);
    while (fgets(line, sizeof line, file))
        if (strncmp(line, field, strlen(field)) == 0)
            kilobytes = strtoul(line + strlen(field), NULL, 10);
    fclose(file);
    return kilobytes;
}

static int by_size(const void *a, const void *b)
{
    const double first = *(const double *)a;
    const double second = *(const double *)b;
    return (first > second) - (first < second);
}

void measure(step_function step, uint32_t rounds)
{
    double *seconds = rounds > 0 ? calloc(rounds, sizeof *seconds) : NULL;
    if (!seconds)
        exit(EXIT_FAILURE);
    const size_t before = commands_so_far();
    for (uint32_t round = 0; round < rounds; round++) {
        const double start = now();
        step(round);
        seconds[round] = now() - start;
    }
    const size_t commands = commands_so_far() - before;
    qsort(seconds, rounds, sizeof *seconds, by_size);
    printf("%.9f %g %lu\n", seconds[rounds / 2], (double)commands / rounds, resident_kilobytes());
    free(seconds);
}
