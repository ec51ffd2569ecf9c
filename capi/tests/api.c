// Calls the C interface as a C program would: every family, then every kind of mistake.

#include "check.h"

enum { K = 2, M = 2, N = K + M, MAX_LINKS = N * M };

// Each buffer is an allocation of its own, so that valgrind sees a step past its end.
typedef struct {
    mscr_code *code;
    size_t len;
    uint8_t *shards[N];
    uint8_t *spare[M];
} stripe;

static stripe encode(uint32_t family, uint32_t bits) {
    stripe s;
    mscr_builder *builder;
    OK(mscr_builder_new(K, M, &builder));
    OK(mscr_builder_family(builder, family));
    OK(mscr_builder_field(builder, bits));
    if (family == MSCR_FAMILY_PAPER) OK(mscr_builder_set(builder, (size_t[]){0}, 1, 3));
    if (family == MSCR_FAMILY_PAIRED) OK(mscr_builder_max_helpers(builder, 3));
    if (family == MSCR_FAMILY_DIAGONAL) OK(mscr_builder_digits(builder, 3));
    OK(mscr_builder_build(builder, &s.code));
    mscr_builder_free(builder);
    REQUIRE(mscr_code_family(s.code) == family && mscr_code_field(s.code) == bits);
    REQUIRE(mscr_code_data_shards(s.code) == K && mscr_code_parity_shards(s.code) == M);
    REQUIRE(family != MSCR_FAMILY_PAIRED || mscr_code_max_helpers(s.code) == 3);
    REQUIRE(family != MSCR_FAMILY_DIAGONAL || mscr_code_digits(s.code) == 3);

    OK(mscr_code_shard_len(s.code, 2345, &s.len));
    for (size_t i = 0; i < N; i++) s.shards[i] = malloc(s.len);
    for (size_t i = 0; i < M; i++) s.spare[i] = malloc(s.len);
    for (size_t i = 0; i < K * s.len; i++) s.shards[i % K][i / K] = (uint8_t)rand();
    OK(mscr_encode(s.code, READ_ONLY(s.shards), s.shards + K, s.len));
    return s;
}

static void release(stripe s) {
    for (size_t i = 0; i < N; i++) free(s.shards[i]);
    for (size_t i = 0; i < M; i++) free(s.spare[i]);
    mscr_code_free(s.code);
}

static bool intact(stripe s) {
    bool result;
    OK(mscr_verify(s.code, READ_ONLY(s.shards), s.len, &result));
    return result;
}

static void test_coding(stripe s) {
    REQUIRE(intact(s));
    memcpy(s.spare[0], s.shards[1], s.len);
    s.shards[1][s.len - 1] ^= 1;
    REQUIRE(!intact(s));
    OK(mscr_update(s.code, 1, s.spare[0], s.shards[1], s.shards + K, s.len));
    REQUIRE(intact(s));

    for (size_t i = 0; i < M; i++) memset(s.spare[i], 0, s.len);
    for (size_t i = 0; i < K; i++) OK(mscr_accumulate(s.code, i, s.shards[i], s.spare, s.len));
    for (size_t i = 0; i < M; i++) REQUIRE(memcmp(s.spare[i], s.shards[K + i], s.len) == 0);

    mscr_shard have[] = {{3, s.shards[3]}, {2, s.shards[2]}};
    mscr_shard want[] = {{0, s.spare[0]}, {1, s.spare[1]}};
    OK(mscr_reconstruct(s.code, have, 2, want, 2, s.len));
    for (size_t i = 0; i < K; i++) REQUIRE(memcmp(s.spare[i], s.shards[i], s.len) == 0);
}

// Repairs shard 0 in one place. The helpers have read nothing but their ranges.
static void test_repair(stripe s) {
    mscr_plan *plan;
    mscr_link links[MAX_LINKS];
    mscr_message messages[MAX_LINKS];
    size_t count, range_count;
    OK(mscr_plan_new(s.code, (size_t[]){0}, 1, (size_t[]){3, 1, 2}, 3, &plan));
    OK(mscr_plan_links(plan, s.len, links, MAX_LINKS, &count));
    for (size_t i = 0; i < count; i++) {
        size_t helper = links[i].from;
        OK(mscr_plan_read_ranges(plan, helper, s.len, NULL, 0, &range_count));
        mscr_range *ranges = malloc(range_count * sizeof *ranges);
        OK(mscr_plan_read_ranges(plan, helper, s.len, ranges, range_count, &range_count));
        uint8_t *partial = malloc(s.len);
        for (mscr_range *r = ranges; r < ranges + range_count; r++) {
            memcpy(partial + r->offset, s.shards[helper] + r->offset, r->len);
        }
        messages[i] = (mscr_message){helper, links[i].to, malloc(links[i].len), links[i].len};
        OK(mscr_send(plan, partial, s.len, &messages[i], 1));
        free(partial);
        free(ranges);
    }
    mscr_shard want = {0, s.spare[1]};
    REFUSED(BAD_MESSAGE, mscr_repair(plan, messages, count - 1, &want, 1, s.len));
    OK(mscr_repair(plan, messages, count, &want, 1, s.len));
    REQUIRE(memcmp(want.bytes, s.shards[0], s.len) == 0);
    for (size_t i = 0; i < count; i++) free(messages[i].bytes);
    mscr_plan_free(plan);
}

// A restored code must accept the shards, and make the same plans.
static void require_same(stripe s, mscr_code *restored) {
    mscr_plan *plans[3];
    OK(mscr_plan_new(s.code, (size_t[]){0}, 1, (size_t[]){1, 2, 3}, 3, &plans[0]));
    OK(mscr_plan_new(restored, (size_t[]){0}, 1, (size_t[]){3, 2, 1}, 3, &plans[1]));
    OK(mscr_plan_new(restored, (size_t[]){1}, 1, (size_t[]){0, 2, 3}, 3, &plans[2]));
    REQUIRE(mscr_plan_id(plans[0]) == mscr_plan_id(plans[1]));
    REQUIRE(mscr_plan_id(plans[0]) != mscr_plan_id(plans[2]) && mscr_plan_id(NULL) == 0);
    for (size_t i = 0; i < 3; i++) mscr_plan_free(plans[i]);
    s.code = restored;
    REQUIRE(intact(s));
    mscr_code_free(restored);
}

static void test_stored(stripe s) {
    mscr_code *restored;
    size_t len;
    OK(mscr_code_to_bytes(s.code, NULL, 0, &len));
    uint8_t *bytes = malloc(len);
    OK(mscr_code_to_bytes(s.code, bytes, len, &len));
    REFUSED(INVALID_PARAMETER, mscr_code_from_bytes(bytes, len - 1, &restored));
    OK(mscr_code_from_bytes(bytes, len, &restored));
    require_same(s, restored);
    free(bytes);

    OK(mscr_code_to_string(s.code, NULL, 0, &len));
    char *string = malloc(len);
    REFUSED(CAPACITY, mscr_code_to_string(s.code, string, len - 1, &len));
    OK(mscr_code_to_string(s.code, string, len, &len));
    REQUIRE(strlen(string) + 1 == len);
    OK(mscr_code_from_string(string, &restored));
    require_same(s, restored);
    free(string);
}

static void test_strings(void) {
    mscr_code *code;
    char string[32];
    size_t len;
    OK(mscr_code_new(10, 4, &code));
    OK(mscr_code_to_string(code, string, sizeof string, &len));
    REQUIRE(strcmp(string, "paired:10+4,d=11") == 0 && mscr_code_matrix(code) == 0);
    mscr_code_free(code);
    REFUSED(INVALID_PARAMETER, mscr_code_from_string("", &code));
    REFUSED(INVALID_PARAMETER, mscr_code_from_string("paired:10+4\xff", &code));
    REFUSED(BAD_POINTER, mscr_code_from_string(NULL, &code));
    REFUSED(INVALID_PARAMETER, mscr_code_from_bytes(NULL, 0, &code));
}

static void test_matrices(void) {
    const char *names[] = {"", "rs:3+2", "isal-cauchy", "isal-vandermonde", "jerasure", "zfec"};
    mscr_builder *builder;
    mscr_code *code;
    char string[64];
    size_t len;
    OK(mscr_builder_new(3, 2, &builder));
    REFUSED(INVALID_PARAMETER, mscr_builder_matrix(builder, 0));
    for (uint32_t matrix = MSCR_MATRIX_BACKBLAZE; matrix <= MSCR_MATRIX_ZFEC; matrix++) {
        OK(mscr_builder_matrix(builder, matrix));
        OK(mscr_builder_build(builder, &code));
        OK(mscr_code_to_string(code, string, sizeof string, &len));
        REQUIRE(mscr_code_matrix(code) == matrix && strstr(string, names[matrix]));
        mscr_code_free(code);
    }

    // Shards 0 and 1 have the same coefficients, so they cannot be told apart.
    const uint8_t coefficients[] = {1, 1, 1, 2, 2, 4};
    OK(mscr_builder_custom_matrix(builder, coefficients, 5));
    REFUSED(INVALID_PARAMETER, mscr_builder_build(builder, &code));
    OK(mscr_builder_custom_matrix(builder, coefficients, 6));
    OK(mscr_builder_build(builder, &code));
    uint8_t b[] = {1, 2, 8, 0, 0}, found = 0;
    OK(mscr_encode(code, (const uint8_t *[]){b, b + 1, b + 2}, (uint8_t *[]){b + 3, b + 4}, 1));
    REQUIRE(b[3] == (1 ^ 2 ^ 8) && b[4] == (2 ^ 4 ^ 32) && mscr_code_matrix(code) == 0);
    mscr_shard have[] = {{1, b + 1}, {3, b + 3}, {4, b + 4}}, want = {0, &found};
    OK(mscr_reconstruct(code, have, 3, &want, 1, 1));
    REQUIRE(found == 1);
    have[0] = (mscr_shard){2, b + 2};
    REFUSED(UNRECOVERABLE, mscr_reconstruct(code, have, 3, &want, 1, 1));
    mscr_code_free(code);
    mscr_builder_free(builder);
}

static void test_options(void) {
    mscr_builder *builder;
    mscr_code *code;
    REFUSED(INVALID_PARAMETER, mscr_code_new(0, 4, &code));
    REQUIRE(code == NULL && mscr_code_rows(code) == 0);
    REFUSED(INVALID_PARAMETER, mscr_code_new(SIZE_MAX, SIZE_MAX, &code));
    REFUSED(BAD_POINTER, mscr_code_new(10, 4, NULL));
    REFUSED(BAD_POINTER, mscr_builder_digits(NULL, 1));

    OK(mscr_builder_new(10, 4, &builder));
    REFUSED(INVALID_PARAMETER, mscr_builder_family(builder, 99));
    REFUSED(INVALID_PARAMETER, mscr_builder_field(builder, 32));
    OK(mscr_builder_object_len(builder, 1));
    OK(mscr_builder_build(builder, &code));
    REQUIRE(mscr_code_rows(code) == 1);
    mscr_code_free(code);
    OK(mscr_builder_family(builder, MSCR_FAMILY_PAPER));
    OK(mscr_builder_any(builder, 2, 11));
    REFUSED(TOO_MANY_ROWS, mscr_builder_build(builder, &code));
    mscr_builder_free(builder);

    OK(mscr_builder_new(1, 3, &builder));
    OK(mscr_builder_family(builder, MSCR_FAMILY_PAPER));
    OK(mscr_builder_universal(builder));
    OK(mscr_builder_build(builder, &code));
    REQUIRE(mscr_code_rows(code) > 1);
    mscr_code_free(code);
    mscr_builder_free(builder);

    mscr_builder_free(NULL);
    mscr_code_free(NULL);
    mscr_plan_free(NULL);
}

static void test_mistakes(stripe s) {
    const uint8_t *const *data = READ_ONLY(s.shards);
    size_t count, helpers[N];
    REFUSED(BAD_LENGTH, mscr_code_shard_len(s.code, SIZE_MAX, &count));
    REFUSED(BAD_POINTER, mscr_encode(NULL, data, s.spare, s.len));
    REFUSED(BAD_POINTER, mscr_encode(s.code, NULL, s.spare, s.len));
    REFUSED(BAD_POINTER, mscr_encode(s.code, data, (uint8_t *[]){s.spare[0], NULL}, s.len));
    REFUSED(BAD_POINTER, mscr_encode(s.code, data, s.spare, SIZE_MAX));
    REFUSED(BAD_POINTER, mscr_verify(s.code, data, s.len, NULL));
    REFUSED(BAD_LENGTH, mscr_encode(s.code, data, s.spare, s.len - 1));
    REFUSED(OVERLAP, mscr_encode(s.code, data, s.shards + 1, s.len));
    REFUSED(OVERLAP, mscr_encode(s.code, data, (uint8_t *[]){s.spare[0], s.spare[0] + 3}, 4));
    REFUSED(BAD_SHARD, mscr_accumulate(s.code, N, s.shards[0], s.spare, s.len));

    mscr_shard twice[] = {{1, s.shards[1]}, {1, s.shards[1]}}, want = {0, s.spare[0]};
    REFUSED(TOO_FEW_SHARDS, mscr_reconstruct(s.code, twice, 1, &want, 1, s.len));
    REFUSED(BAD_SHARD, mscr_reconstruct(s.code, twice, 2, &want, 1, s.len));

    mscr_plan *plan;
    REFUSED(TOO_FEW_SHARDS, mscr_plan_new(s.code, (size_t[]){0}, 1, NULL, 0, &plan));
    OK(mscr_plan_new(s.code, (size_t[]){0}, 1, (size_t[]){1, 2}, 2, &plan));
    REQUIRE(mscr_plan_is_degraded(plan));
    mscr_plan_free(plan);
    OK(mscr_plan_new(s.code, (size_t[]){0}, 1, (size_t[]){1, 2, 3}, 3, &plan));
    REQUIRE(!mscr_plan_is_degraded(plan) && mscr_plan_is_verbatim(plan));
    REFUSED(CAPACITY, mscr_plan_helpers(plan, helpers, 2, &count));
    REQUIRE(count == 3);

    mscr_message message = {1, 0, s.spare[0], s.len / 2 - 1};
    REFUSED(BAD_LENGTH, mscr_send(plan, s.shards[1], s.len, &message, 1));
    message = (mscr_message){1, 2, s.spare[0], s.len / 2};
    REFUSED(BAD_MESSAGE, mscr_send(plan, s.shards[1], s.len, &message, 1));
    message.to = 0;
    REFUSED(OVERLAP, mscr_solve(plan, 0, &message, 1, s.spare[0], s.len, NULL, 0));
    REFUSED(BAD_MESSAGE, mscr_solve(plan, 0, &message, 1, s.spare[1], s.len, NULL, 0));
    REFUSED(BAD_POINTER, mscr_finish(plan, 0, NULL, 0, NULL, s.len));
    mscr_plan_free(plan);
    REQUIRE(intact(s));
}

int main(void) {
    REQUIRE(*mscr_last_error() == '\0');
    for (uint32_t family = MSCR_FAMILY_PAIRED; family <= MSCR_FAMILY_COUPLED; family++) {
        for (uint32_t bits = 8; bits <= 16; bits += 8) {
            stripe s = encode(family, bits);
            test_coding(s);
            test_repair(s);
            test_stored(s);
            if (family == MSCR_FAMILY_PAIRED && bits == 8) test_mistakes(s);
            release(s);
        }
    }
    test_options();
    test_strings();
    test_matrices();
    puts("the C interface passed");
    return EXIT_SUCCESS;
}
