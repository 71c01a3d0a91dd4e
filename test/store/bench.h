/* A store with made-up records, and a way to its file that goes round the code under test. */
#pragma once

#include "store/tokens.h"
#include "support/support.h"

struct bench {
    const char *folder;
    struct store *store;
    struct token_record token; /* once add_token() has run */
};

extern struct bench bench;

int setup_no_store(void **state);
int setup_store(void **state); /* with one token */
int teardown_store(void **state);

#define NO_STORE_TEST(test) cmocka_unit_test_setup_teardown(test, setup_no_store, teardown_store)
#define STORE_TEST(test) cmocka_unit_test_setup_teardown(test, setup_store, teardown_store)

/* Every member differs from the others, and from those of another `seed`. */
void sample_token(uint8_t seed, struct token_record *out);
void sample_object(const char *label, struct object_record *out);

void add_token(void);
int64_t add_object(const char *label);
CK_RV insert_one(struct object_record *record);
CK_RV try_load(int64_t id);
size_t count_objects(void);
uint64_t revision_now(void);

/* The rest work on the store that HOLDFAST_STORE names. The path lasts until the next call. */
const char *store_file(void);

/* Runs statements, and gives the first number in the last row, or 0. */
int64_t sql(const char *format, ...) __attribute__((format(printf, 1, 2)));

void read_file(const char *path, struct bytes *out);
void write_file(const char *path, struct view content);
void assert_file_holds(const char *path, struct view content);
void assert_cause(CK_RV rv, const char *words);

/* Root may write anything, so this acts as nobody, who is given the store. Others stay as is. */
void drop_root(void);
void regain_root(void);
