/* A fuzzer's input, read as a row of choices. Past its end every choice is 0, or empty. */
#pragma once

#include "support/assertions.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct input {
    struct view rest;
    size_t blocks_size;
    void *blocks[1024];
};

/* Frees the blocks. */
void input_clear(struct input *input);

/* Memory of just this size, so that AddressSanitizer sees any access past it. */
void *input_block(struct input *input, struct view content);
void *input_room(struct input *input, size_t size);

/* A number below `limit`, which is at most 65536. */
size_t draw(struct input *input, size_t limit);
#define DRAW_FROM(input, array) ((array)[draw((input), LENGTH(array))])

/* Mostly small, and otherwise at some edge or anything at all. */
uint64_t draw_number(struct input *input);

/* In a block. */
struct view draw_bytes(struct input *input);

/* `original`, in a block, with one stretch of it replaced or with none. */
struct view draw_variant(struct input *input, struct view original);

/* Mostly a type that some object has. */
CK_ATTRIBUTE_TYPE draw_attribute_type(struct input *input);

/* Aborts on a result that the caller's own input should never bring about. */
CK_RV judged(CK_RV rv);
