/*
 * A hash map from numbers to nodes that are part of the caller's structs, so that adding one
 * cannot fail. It owns no node and takes no lock. Starts as {0}.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct map_node {
    uint64_t key;
    struct map_node *next;
};

struct map {
    struct map_node **buckets; /* NULL while `first_bucket` is the only one */
    struct map_node *first_bucket;
    unsigned bits; /* there are 2^bits buckets */
    size_t size;
};

/* The `struct type` whose `member` is `node`, or NULL if that is NULL. */
#define MAP_ITEM(node, type, member) \
    ((struct type *)map_container((node), offsetof(struct type, member)))

static inline void *map_container(struct map_node *node, size_t offset)
{
    return node ? (char *)node - offset : NULL;
}

void map_clear(struct map *map);
struct map_node *map_find(struct map *map, uint64_t key);

/* No node in the map may have the same key. */
void map_add(struct map *map, struct map_node *node);
void map_remove(struct map *map, struct map_node *node);

/* Walks the map, from NULL to NULL. A node may be removed once the next one is known. */
struct map_node *map_next(struct map *map, const struct map_node *node);
