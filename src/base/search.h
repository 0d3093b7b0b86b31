/* Binary search. Unlike bsearch(3), it also tells where an absent item would go. */
#pragma once

#include <stddef.h>

/* The first `index` below `count` for which the expression `is_before` is false, or else `count`.
 * It must be false for all later ones too. */
#define search_position(index, count, is_before)                                                   \
    ({                                                                                             \
        size_t low_ = 0, high_ = (count);                                                          \
                                                                                                   \
        while (low_ < high_) {                                                                     \
            size_t index = low_ + (high_ - low_) / 2;                                              \
                                                                                                   \
            if (is_before)                                                                         \
                low_ = (index) + 1;                                                                \
            else                                                                                   \
                high_ = (index);                                                                   \
        }                                                                                          \
        low_;                                                                                      \
    })
