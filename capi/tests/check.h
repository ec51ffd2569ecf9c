// What the C tests share.

#include <mscr.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition)                                                                      \
    do {                                                                                        \
        if (!(condition)) {                                                                     \
            fprintf(stderr, "line %d: %s\nlast error: %s\n", __LINE__, #condition,              \
                    mscr_last_error());                                                         \
            exit(EXIT_FAILURE);                                                                 \
        }                                                                                       \
    } while (0)
#define OK(call) REQUIRE((call) == MSCR_STATUS_OK)
#define REFUSED(status, call) REQUIRE((call) == MSCR_STATUS_##status && *mscr_last_error())
#define READ_ONLY(shards) ((const uint8_t *const *)(shards))
