/* A graph as bytes. Numbers are little-endian.
 *
 *   image  = "lfgraph1" file* xxh3:8            files from the least to the most recently seen
 *   file   = key:8 size:8 requests:4 edges:1 label-bytes:2 edge* label
 *   edge   = key:8 count:4
 *
 * A label ends in a NUL, which is counted; an absent one has no bytes. */
#include "policies/prediction/graph_private.h"

#include <string.h>
#include <xxhash.h>

static const char magic[] = "lfgraph1";

enum { MAGIC_BYTES = sizeof magic - 1, CHECKSUM_BYTES = 8 };

static void put_number(struct buffer *out, uint64_t number, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        buffer_add_char(out, (char)(number >> (8 * i)));
}

static void put_vertex(struct buffer *out, const struct vertex *vertex)
{
    size_t label_bytes = vertex->label ? strlen(vertex->label) + 1 : 0;

    put_number(out, vertex->item.link.hash, 8);
    put_number(out, vertex->size, 8);
    put_number(out, vertex->requests, 4);
    put_number(out, vertex->edge_count, 1);
    put_number(out, label_bytes, 2);
    for (uint32_t i = 0; i < vertex->edge_count; i++) {
        put_number(out, vertex->edges[i].key, 8);
        put_number(out, vertex->edges[i].count, 4);
    }
    if (vertex->label)
        buffer_add(out, vertex->label, label_bytes);
}

void graph_export(const struct graph *graph, struct buffer *out)
{
    size_t start = out->length;

    buffer_add_text(out, magic);
    list_for_each(vertex, &graph->files.order, struct vertex, item.order)
        put_vertex(out, vertex);
    put_number(out, XXH3_64bits(out->data + start, out->length - start), CHECKSUM_BYTES);
}

struct cursor {
    const unsigned char *at, *end;
    bool overrun;
};

/* NULL past the end. */
static const unsigned char *take(struct cursor *in, size_t bytes)
{
    in->overrun |= (size_t)(in->end - in->at) < bytes;
    if (in->overrun)
        return NULL;
    in->at += bytes;
    return in->at - bytes;
}

static uint64_t take_number(struct cursor *in, size_t bytes)
{
    const unsigned char *data = take(in, bytes);
    uint64_t number = 0;

    for (size_t i = 0; data && i < bytes; i++)
        number |= (uint64_t)data[i] << (8 * i);
    return number;
}

/* Reads one file, and adds it unless `graph` is NULL. */
static bool take_vertex(struct cursor *in, struct graph *graph)
{
    struct graph_file file = {0};
    struct edge edges[GRAPH_SUCCESSORS] = {0};

    file.key = take_number(in, 8);
    file.size = take_number(in, 8);

    uint32_t requests = (uint32_t)take_number(in, 4);
    uint32_t edge_count = (uint32_t)take_number(in, 1);
    size_t label_bytes = take_number(in, 2);

    if (edge_count > GRAPH_SUCCESSORS || label_bytes > GRAPH_MAX_LABEL_BYTES + 1)
        return false;
    for (uint32_t i = 0; i < edge_count; i++) {
        edges[i].key = take_number(in, 8);
        edges[i].count = (uint32_t)take_number(in, 4);
        if (edges[i].count == 0)
            return false;
    }
    if (label_bytes > 0)
        file.label = (const char *)take(in, label_bytes);
    if (in->overrun || (file.label && file.label[label_bytes - 1] != '\0'))
        return false;
    if (graph) {
        struct vertex *vertex = graph_touch(graph, &file);

        vertex->requests = requests;
        vertex->edge_count = edge_count;
        memcpy(vertex->edges, edges, sizeof edges);
    }
    return true;
}

static bool take_vertices(struct cursor in, struct graph *graph)
{
    while (in.at < in.end)
        if (!take_vertex(&in, graph))
            return false;
    return true;
}

int graph_import(struct graph *graph, const void *image, size_t bytes, struct error *err)
{
    const unsigned char *start = image;

    if (bytes < MAGIC_BYTES + CHECKSUM_BYTES || memcmp(start, magic, MAGIC_BYTES) != 0)
        return error_set(err, "not a successor graph of this version");

    struct cursor files = {.at = start + MAGIC_BYTES, .end = start + bytes - CHECKSUM_BYTES};
    struct cursor checksum = {.at = files.end, .end = start + bytes};

    if (take_number(&checksum, CHECKSUM_BYTES) != XXH3_64bits(start, bytes - CHECKSUM_BYTES) ||
        !take_vertices(files, NULL))
        return error_set(err, "the successor graph is damaged");
    take_vertices(files, graph);
    return 0;
}
