#include "token/map.h"

#include <stdlib.h>

void map_clear(struct map *map)
{
    free((void *)map->buckets);
    *map = (struct map){0};
}

static size_t width(const struct map *map)
{
    return (size_t)1 << map->bits;
}

/* Keys are counters, which multiplying by 2^64 over the golden ratio spreads evenly. */
static size_t position(const struct map *map, uint64_t key)
{
    return map->bits == 0 ? 0 : (size_t)(key * 0x9e3779b97f4a7c15U >> (64 - map->bits));
}

static struct map_node **bucket(struct map *map, size_t at)
{
    return map->buckets ? &map->buckets[at] : &map->first_bucket;
}

/* The link that points to the node with this key, or the NULL one that ends its bucket. */
static struct map_node **link_to(struct map *map, uint64_t key)
{
    struct map_node **link = bucket(map, position(map, key));
    while (*link && (*link)->key != key)
        link = &(*link)->next;
    return link;
}

struct map_node *map_find(struct map *map, uint64_t key)
{
    return *link_to(map, key);
}

static void push(struct map *map, struct map_node *node)
{
    struct map_node **head = bucket(map, position(map, node->key));
    node->next = *head;
    *head = node;
    map->size++;
}

/* Without memory the map stays as it is, which is slower but still right. */
static void grow(struct map *map)
{
    struct map wider = {.bits = map->bits + 2};
    wider.buckets = (struct map_node **)calloc(width(&wider), sizeof(struct map_node *));
    if (!wider.buckets)
        return;
    for (struct map_node *node = map_next(map, NULL), *next = NULL; node; node = next) {
        next = map_next(map, node);
        push(&wider, node);
    }
    map_clear(map);
    *map = wider;
}

void map_add(struct map *map, struct map_node *node)
{
    if (map->size >= 2 * width(map))
        grow(map);
    push(map, node);
}

void map_remove(struct map *map, struct map_node *node)
{
    *link_to(map, node->key) = node->next;
    map->size--;
}

struct map_node *map_next(struct map *map, const struct map_node *node)
{
    if (node && node->next)
        return node->next;
    for (size_t at = node ? position(map, node->key) + 1 : 0; at < width(map); at++)
        if (*bucket(map, at))
            return *bucket(map, at);
    return NULL;
}
