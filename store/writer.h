/* What writer.c gives to the store's other public functions. Under both locks. */
#pragma once

#include "store/blob.h"

/* blob_writer_open(). */
struct blob_writer *writer_create(const struct record *record, uint64_t start, uint64_t end,
                                  struct loop *loop, struct task *wake);

/* A request for this range of a passing blob may change the policy's mind, or find room where there
 * was none. Does nothing for a blob that is kept. */
void writer_retry_admission(struct blob *blob, uint64_t start, uint64_t end);
