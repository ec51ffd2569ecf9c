// An object through its geometry: stored, cut, encoded, and decoded with a check.

#include "check.h"

enum { K = 12, N = 16, OBJECT = 900000 };

static mscr_geometry *stored_and_restored(void) {
    mscr_builder *builder;
    mscr_geometry *geometry, *restored;
    OK(mscr_builder_new(K, N - K, &builder));
    OK(mscr_builder_family(builder, MSCR_FAMILY_COUPLED));
    REFUSED(INVALID_PARAMETER, mscr_geometry_new(builder, OBJECT, 0, 0, &geometry));
    OK(mscr_geometry_new(builder, 4096, 4096, 0, &geometry));
    REQUIRE(mscr_code_family(mscr_geometry_code(geometry)) == MSCR_FAMILY_RS);
    mscr_geometry_free(geometry);

    uint8_t bytes[64];
    size_t count;
    OK(mscr_geometry_new(builder, OBJECT, 4096, 1, &geometry));
    OK(mscr_geometry_to_bytes(geometry, bytes, sizeof bytes, &count));
    REFUSED(INVALID_PARAMETER, mscr_geometry_from_bytes(bytes, count - 1, &restored));
    OK(mscr_geometry_from_bytes(bytes, count, &restored));
    mscr_geometry_free(geometry);
    mscr_builder_free(builder);
    return restored;
}

static void sizes_and_extents(const mscr_geometry *geometry) {
    mscr_sizes sizes;
    OK(mscr_geometry_sizes(geometry, &sizes));
    REQUIRE(sizes.object_len == OBJECT && sizes.stripes == 2 && sizes.row_len == 4096);
    REQUIRE(sizes.stored_len * K == OBJECT + sizes.padding && sizes.padding < sizes.granularity);
    REQUIRE(mscr_geometry_shard_len(geometry, 0) * K == sizes.stripe_len && sizes.unit == 4096);
    REQUIRE(mscr_geometry_shard_len(geometry, 2) == 0 && mscr_geometry_shard_len(NULL, 0) == 0);

    mscr_extent extents[K];
    size_t count;
    OK(mscr_geometry_extents(geometry, 0, 65530, 10, extents, K, &count));
    REQUIRE(count == 2 && extents[0].offset == 65530 && extents[1].index == 1);
    REQUIRE(extents[0].len == 6 && extents[1].len == 4);

    // Those ten bytes lie in two units.
    size_t available[] = {0, 1};
    mscr_read_plan *plan;
    OK(mscr_geometry_read_plan(geometry, 0, extents, 2, available, 2, NULL, 0, NULL, &plan));
    OK(mscr_read_plan_reads(plan, extents, K, &count));
    REQUIRE(count == 2 && extents[0].offset == 61440 && extents[1].len == 4096);
    mscr_read_plan_free(plan);

    mscr_geometry *packed;
    OK(mscr_geometry_packed(mscr_geometry_code(geometry), 1, 4096, &packed));
    REQUIRE(mscr_geometry_shard_len(packed, 0) == 16);
    mscr_geometry_free(packed);
}

static void coding(const mscr_geometry *geometry) {
    const mscr_code *code = mscr_geometry_code(geometry);
    size_t len = mscr_geometry_shard_len(geometry, 1);
    uint8_t *stripe = malloc(N * len), *found = malloc((N - K) * len), *shards[N], *parity[N - K];
    for (size_t at = 0; at < N * len; at++) stripe[at] = (uint8_t)(at * 7 + at / 251);
    REFUSED(INVALID_PARAMETER, mscr_geometry_encode_in_place(geometry, 0, stripe, N * len));
    OK(mscr_geometry_encode_in_place(geometry, 1, stripe, N * len));

    mscr_shard have[N], want = {0, found};
    for (size_t i = 0; i < N; i++) have[i] = (mscr_shard){i, shards[i] = stripe + i * len};
    for (size_t i = 0; i < N - K; i++) parity[i] = found + i * len;
    REFUSED(BAD_LENGTH, mscr_geometry_encode(geometry, 1, READ_ONLY(shards), parity, 1024));
    OK(mscr_geometry_encode(geometry, 1, READ_ONLY(shards), parity, len));
    REQUIRE(memcmp(found, shards[K], (N - K) * len) == 0);
    REFUSED(BAD_LENGTH, mscr_geometry_reconstruct(geometry, 1, have + 1, N - 1, &want, 1, 1024));
    OK(mscr_geometry_reconstruct(geometry, 1, have + 1, N - 1, &want, 1, len));
    REQUIRE(memcmp(found, stripe, len) == 0);

    mscr_verdict verdict;
    bool wrong[N];
    OK(mscr_reconstruct_checked(code, have + 1, K, &want, 1, len, &verdict, NULL));
    REQUIRE(!verdict.checked && !verdict.agreed);
    OK(mscr_reconstruct_checked(code, have + 1, K + 1, &want, 1, len, &verdict, NULL));
    REQUIRE(verdict.checked && verdict.agreed && verdict.wrong_count == 0);
    shards[3][99] ^= 1;
    REFUSED(INCONSISTENT,
            mscr_reconstruct_checked(code, have + 1, K + 1, &want, 1, len, &verdict, NULL));
    OK(mscr_geometry_reconstruct_checked(geometry, 1, have + 1, K + 2, &want, 1, len, &verdict,
                                         wrong));
    REQUIRE(verdict.checked && verdict.wrong_count == 1 && memcmp(found, stripe, len) == 0);
    REQUIRE(!verdict.agreed);
    for (size_t i = 0; i < N; i++) REQUIRE(wrong[i] == (i == 3));
    free(stripe);
    free(found);
}

int main(void) {
    mscr_geometry *geometry = stored_and_restored();
    sizes_and_extents(geometry);
    coding(geometry);
    mscr_set_cache_budget(0);
    coding(geometry);
    mscr_geometry_free(geometry);
    return 0;
}
