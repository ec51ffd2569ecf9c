// Read plans, update plans and repairs that prefer reads, with every fetched byte counted.

#include "check.h"

enum { MAX_SHARDS = 14, MAX_EXTENTS = 1024, ROW_LEN = 6 };

// A set of shards has a bit for each.
typedef unsigned shard_set;

typedef struct {
    mscr_code *code;
    size_t k, n, len;
    uint8_t *shards[MAX_SHARDS];
} stripe;

// Some bytes of a stripe. Each extent is an allocation of its own, so valgrind sees any step past it.
typedef struct {
    size_t count, bytes;
    shard_set shards;
    mscr_extent extents[MAX_EXTENTS];
    uint8_t *buffers[MAX_EXTENTS];
} copies;

static stripe encode(const char *string) {
    stripe s;
    OK(mscr_code_from_string(string, &s.code));
    s.k = mscr_code_data_shards(s.code);
    s.n = s.k + mscr_code_parity_shards(s.code);
    s.len = mscr_code_rows(s.code) * ROW_LEN;
    for (size_t i = 0; i < s.n; i++) s.shards[i] = malloc(s.len);
    for (size_t i = 0; i < s.k * s.len; i++) s.shards[i % s.k][i / s.k] = (uint8_t)rand();
    OK(mscr_encode(s.code, READ_ONLY(s.shards), s.shards + s.k, s.len));
    return s;
}

static void release(stripe s) {
    for (size_t i = 0; i < s.n; i++) free(s.shards[i]);
    mscr_code_free(s.code);
}

static size_t list(stripe s, shard_set set, size_t *indices) {
    size_t count = 0;
    for (size_t i = 0; i < s.n; i++) {
        if (set >> i & 1) indices[count++] = i;
    }
    return count;
}

static uint8_t *place(stripe s, mscr_extent extent) { return s.shards[extent.index] + extent.offset; }

static void fetch(stripe s, copies *c) {
    c->bytes = c->shards = 0;
    for (size_t i = 0; i < c->count; i++) {
        mscr_extent extent = c->extents[i];
        c->buffers[i] = memcpy(malloc(extent.len), place(s, extent), extent.len);
        c->bytes += extent.len;
        c->shards |= 1u << extent.index;
    }
}

static void discard(copies *c) {
    for (size_t i = 0; i < c->count; i++) free(c->buffers[i]);
}

// Runs and frees a plan. Returns what it read, less the buffers.
static copies rebuild(stripe s, mscr_read_plan *plan, const mscr_extent *want, size_t count) {
    copies c;
    uint8_t *found[MAX_SHARDS];
    OK(mscr_read_plan_reads(plan, c.extents, MAX_EXTENTS, &c.count));
    fetch(s, &c);
    for (size_t i = 0; i < count; i++) found[i] = malloc(want[i].len);
    REFUSED(BAD_LENGTH, mscr_read_plan_rebuild(plan, READ_ONLY(c.buffers), c.count - 1, found, count));
    REFUSED(OVERLAP, mscr_read_plan_rebuild(plan, READ_ONLY(c.buffers), c.count, c.buffers, count));
    OK(mscr_read_plan_rebuild(plan, READ_ONLY(c.buffers), c.count, found, count));
    for (size_t i = 0; i < count; i++) {
        REQUIRE(memcmp(found[i], place(s, want[i]), want[i].len) == 0);
        free(found[i]);
    }
    discard(&c);
    mscr_read_plan_free(plan);
    return c;
}

static void test_read_plans(stripe s) {
    mscr_read_plan *plan;
    size_t available[MAX_SHARDS], count = list(s, ~(1u << 3), available);
    mscr_extent want[] = {{3, 5 * ROW_LEN + 1, 4}, {0, 7, 100}}, bad[MAX_SHARDS];
    OK(mscr_read_plan_new(s.code, s.len, want, 1, available, count, NULL, 0, &plan));
    REQUIRE(rebuild(s, plan, want, 1).bytes <= 17 * 4);
    OK(mscr_read_plan_new(s.code, s.len, want, 2, available, count, NULL, 0, &plan));
    rebuild(s, plan, want, 2);

    // A bad byte in every shard, each in a column or a row of its own.
    count = list(s, ~0u, available);
    for (size_t i = 0; i < s.n; i++) bad[i] = (mscr_extent){i, 55 * i, 1};
    OK(mscr_read_plan_new(s.code, s.len, bad, s.n, available, count, bad, s.n, &plan));
    for (size_t i = 0; i < s.n; i++) *place(s, bad[i]) ^= 1;
    copies c;
    uint8_t found[MAX_SHARDS], *outputs[MAX_SHARDS];
    OK(mscr_read_plan_reads(plan, c.extents, MAX_EXTENTS, &c.count));
    fetch(s, &c);
    for (size_t i = 0; i < s.n; i++) outputs[i] = found + i;
    OK(mscr_read_plan_rebuild(plan, READ_ONLY(c.buffers), c.count, outputs, s.n));
    for (size_t i = 0; i < s.n; i++) REQUIRE(found[i] == (*place(s, bad[i]) ^= 1));
    discard(&c);
    mscr_read_plan_free(plan);

    REFUSED(UNRECOVERABLE, mscr_read_plan_new(s.code, s.len, want, 1, available + 5, 9, NULL, 0, &plan));
    REFUSED(BAD_LENGTH, mscr_read_plan_new(s.code, s.len + 1, want, 1, NULL, 0, NULL, 0, &plan));
    REFUSED(BAD_POINTER, mscr_read_plan_new(s.code, s.len, want, 1, NULL, 0, NULL, 1, &plan));
    want[0].len = SIZE_MAX;
    REFUSED(INVALID_PARAMETER, mscr_read_plan_new(s.code, s.len, want, 1, NULL, 0, NULL, 0, &plan));
    REQUIRE(plan == NULL);
    mscr_read_plan_free(NULL);
}

// The reads of `plan`, less those of the `silent` shards, cut into rows and listed backwards.
static size_t rows_of(stripe s, const mscr_read_plan *plan, shard_set silent, mscr_fetched *pieces) {
    mscr_extent reads[MAX_EXTENTS];
    size_t read_count, count = 0;
    OK(mscr_read_plan_reads(plan, reads, MAX_EXTENTS, &read_count));
    while (read_count--) {
        mscr_extent read = reads[read_count];
        REQUIRE(read.offset % ROW_LEN == 0 && read.len % ROW_LEN == 0);
        for (size_t at = 0; at < read.len && !(silent >> read.index & 1); at += ROW_LEN) {
            pieces[count++] = (mscr_fetched){read.index, read.offset + at, place(s, read) + at, ROW_LEN};
        }
    }
    return count;
}

static void test_options(stripe s) {
    mscr_read_plan *plan;
    size_t available[MAX_SHARDS], count = list(s, ~1u, available);
    mscr_extent want = {0, 0, s.len};
    mscr_read_options options = {.request_cost = s.len};
    OK(mscr_read_plan_with(s.code, s.len, &want, 1, available, count, NULL, 0, &options, &plan));
    REQUIRE(rebuild(s, plan, &want, 1).count == s.k);
    options = (mscr_read_options){.unit = ROW_LEN};
    want.len = 1;
    OK(mscr_read_plan_with(s.code, s.len, &want, 1, available, count, NULL, 0, &options, &plan));
    copies c = rebuild(s, plan, &want, 1);
    REQUIRE(c.bytes % ROW_LEN == 0 && c.bytes >= s.k * ROW_LEN && c.bytes <= 17 * ROW_LEN);
    REFUSED(BAD_POINTER, mscr_read_plan_with(s.code, s.len, &want, 1, available, count, NULL, 0, NULL, &plan));
    REQUIRE(mscr_read_plan_spares(plan) == 0);
}

static void test_spares_and_sums(stripe s) {
    mscr_read_plan *plan;
    size_t available[MAX_SHARDS], count = list(s, ~1u, available);
    mscr_extent want = {0, 0, s.len};
    mscr_read_options options = {.spares = 2};
    OK(mscr_read_plan_with(s.code, s.len, &want, 1, available, count, NULL, 0, &options, &plan));
    REQUIRE(mscr_read_plan_spares(plan) == 2);

    mscr_fetched pieces[MAX_EXTENTS];
    uint8_t *found = calloc(s.len, 1), *other = calloc(s.len, 1);
    count = rows_of(s, plan, 0, pieces);
    OK(mscr_read_plan_accumulate(plan, pieces, 300, &found, 1));
    OK(mscr_read_plan_accumulate(plan, pieces + 300, count - 300, &other, 1));
    for (size_t i = 0; i < s.len; i++) REQUIRE((found[i] ^ other[i]) == s.shards[0][i]);
    OK(mscr_read_plan_rebuild_from(plan, pieces, rows_of(s, plan, 1u << 2 | 1u << 9, pieces), &found, 1));
    REQUIRE(memcmp(found, s.shards[0], s.len) == 0);
    REFUSED(UNRECOVERABLE, mscr_read_plan_rebuild_from(plan, pieces, rows_of(s, plan, 7u << 4, pieces), &found, 1));
    REFUSED(OVERLAP, mscr_read_plan_rebuild_from(plan, pieces, count, s.shards + 1, 1));
    REFUSED(BAD_POINTER, mscr_read_plan_accumulate(plan, NULL, 1, &found, 1));

    mscr_verdict verdict;
    bool wrong[MAX_SHARDS];
    OK(mscr_read_plan_rebuild_checked(plan, pieces, rows_of(s, plan, 0, pieces), &found, 1, &verdict, NULL));
    REQUIRE(verdict.checked && verdict.wrong_count == 0);
    s.shards[5][0] ^= 1;
    OK(mscr_read_plan_rebuild_checked(plan, pieces, count, &other, 1, &verdict, wrong));
    REQUIRE(verdict.wrong_count == 1 && wrong[5] && memcmp(other, s.shards[0], s.len) == 0);
    count = rows_of(s, plan, 1u << 2, pieces);
    REFUSED(INCONSISTENT, mscr_read_plan_rebuild_checked(plan, pieces, count, &other, 1, &verdict, wrong));
    s.shards[5][0] ^= 1;
    mscr_read_plan_free(plan);

    // The spare of a uniform plan is one of these.
    OK(mscr_read_plan_uniform(s.code, s.len, (size_t[]){0}, 1, available, s.n - 1, 1, &plan));
    REQUIRE(mscr_read_plan_spares(plan) == 1);
    OK(mscr_read_plan_rebuild_from(plan, pieces, rows_of(s, plan, 1u << 4, pieces), &other, 1));
    REQUIRE(memcmp(other, s.shards[0], s.len) == 0);
    mscr_read_plan_free(plan);
    free(found);
    free(other);
}

static void test_update_plans(stripe s) {
    mscr_update_plan *plan;
    const uint8_t change[] = "across rows";
    mscr_extent changed = {1, 3, sizeof change};
    OK(mscr_update_plan_new(s.code, s.len, changed.index, changed.offset, changed.len, &plan));
    copies c;
    OK(mscr_update_plan_parity(plan, c.extents, MAX_EXTENTS, &c.count));
    fetch(s, &c);
    REQUIRE(c.bytes < (s.n - s.k) * s.len / 2 && c.shards >> s.k << s.k == c.shards);
    REFUSED(BAD_LENGTH, mscr_update_plan_apply(plan, place(s, changed), change, c.buffers, 1));
    REFUSED(BAD_POINTER, mscr_update_plan_apply(plan, NULL, change, c.buffers, c.count));
    OK(mscr_update_plan_apply(plan, place(s, changed), change, c.buffers, c.count));
    memcpy(place(s, changed), change, changed.len);
    for (size_t i = 0; i < c.count; i++) memcpy(place(s, c.extents[i]), c.buffers[i], c.extents[i].len);
    bool intact;
    OK(mscr_verify(s.code, READ_ONLY(s.shards), s.len, &intact));
    REQUIRE(intact);
    discard(&c);
    mscr_update_plan_free(plan);
    REFUSED(BAD_SHARD, mscr_update_plan_new(s.code, s.len, s.k, 0, 1, &plan));
    REFUSED(INVALID_PARAMETER, mscr_update_plan_new(s.code, s.len, 0, s.len, 1, &plan));
    mscr_update_plan_free(NULL);
}

// Repairs shards 0 and 1 from helpers that see only their ranges, and returns the bytes of those.
static size_t repair(stripe s, uint32_t prefer) {
    mscr_plan *plan;
    size_t available[MAX_SHARDS], count = list(s, ~3u, available), sent = 0, read = 0, range_count;
    OK(mscr_plan_preferring(s.code, (size_t[]){0, 1}, 2, available, count, prefer, &plan));
    mscr_link links[2 * MAX_SHARDS];
    mscr_message mail[2 * MAX_SHARDS];
    mscr_range ranges[MAX_EXTENTS];
    OK(mscr_plan_links(plan, s.len, links, 2 * MAX_SHARDS, &count));
    for (mscr_link *link = links; link < links + count; link++) {
        if (link->from < 2) continue;
        OK(mscr_plan_read_ranges(plan, link->from, s.len, ranges, MAX_EXTENTS, &range_count));
        uint8_t *seen = calloc(s.len, 1);
        for (mscr_range *r = ranges; r < ranges + range_count; r++) {
            memcpy(seen + r->offset, s.shards[link->from] + r->offset, r->len);
            if (link->to == 0) read += r->len;
        }
        mail[sent] = (mscr_message){link->from, link->to, malloc(link->len), link->len};
        OK(mscr_send(plan, seen, s.len, &mail[sent++], 1));
        free(seen);
    }
    mscr_shard want[] = {{0, malloc(s.len)}, {1, malloc(s.len)}};
    OK(mscr_repair(plan, mail, sent, want, 2, s.len));
    for (size_t i = 0; i < 2; i++) {
        REQUIRE(memcmp(want[i].bytes, s.shards[i], s.len) == 0);
        free(want[i].bytes);
    }
    while (sent) free(mail[--sent].bytes);
    mscr_plan_free(plan);
    REFUSED(INVALID_PARAMETER, mscr_plan_preferring(s.code, (size_t[]){0}, 1, available, 12, 0, &plan));
    return read;
}

// Rebuilds `lost` by a uniform plan, and checks that all its helpers read the same rows.
static copies uniform(stripe s, shard_set lost, shard_set available, size_t spare) {
    mscr_read_plan *plan;
    size_t want[MAX_SHARDS], from[MAX_SHARDS], count = list(s, lost, want);
    mscr_extent extents[MAX_SHARDS];
    for (size_t i = 0; i < count; i++) extents[i] = (mscr_extent){want[i], 0, s.len};
    OK(mscr_read_plan_uniform(s.code, s.len, want, count, from, list(s, available, from), spare, &plan));
    copies c = rebuild(s, plan, extents, count);
    size_t each = c.count / list(s, c.shards, from);
    for (size_t i = 0; i < c.count; i++) {
        mscr_extent expected = c.extents[i % each];
        expected.index = from[i / each];
        REQUIRE(memcmp(&c.extents[i], &expected, sizeof expected) == 0);
    }
    REQUIRE((c.shards & ~available) == 0);
    return c;
}

static void test_uniform(const char *string, shard_set lost, size_t spare, double shards_read) {
    stripe s = encode(string);
    copies first = uniform(s, lost, ~lost, spare), again = uniform(s, lost, first.shards, spare);
    REQUIRE(first.bytes == (size_t)(shards_read * (double)s.len) && first.count == again.count);
    REQUIRE(memcmp(first.extents, again.extents, first.count * sizeof *first.extents) == 0);
    for (size_t i = 0; spare && i < s.n; i++) {
        again = uniform(s, lost, first.shards & ~(1u << i), spare);
        REQUIRE(memcmp(&first.extents[0].offset, &again.extents[0].offset, 2 * sizeof(size_t)) == 0);
    }
    release(s);
}

static void test_uniform_edges(stripe s) {
    REQUIRE(uniform(s, 1, 0x3FF << 4, 1).bytes == s.k * s.len);
    REQUIRE(uniform(s, 1 << 12, ~0u, 1).bytes == s.len);
    REQUIRE(uniform(s, 1 | 1 << 13, ~1u, 1).bytes == s.k * s.len);
    REQUIRE(uniform(s, 1, ~1u, SIZE_MAX).bytes == 13 * s.len / 2);

    mscr_read_plan *plan;
    size_t want[] = {0, 14}, from[] = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 11}, count;
    REFUSED(UNRECOVERABLE, mscr_read_plan_uniform(s.code, s.len, want, 1, from, 9, 0, &plan));
    REFUSED(BAD_SHARD, mscr_read_plan_uniform(s.code, s.len, want, 2, from, 11, 0, &plan));
    REFUSED(BAD_SHARD, mscr_read_plan_uniform(s.code, s.len, want, 1, from, 12, 0, &plan));
    REFUSED(BAD_LENGTH, mscr_read_plan_uniform(s.code, 1, want, 1, from, 11, 0, &plan));
    for (size_t wanted = 0; wanted <= 1; wanted++) {
        OK(mscr_read_plan_uniform(s.code, wanted ? 0 : s.len, want, wanted, from, 11, 0, &plan));
        OK(mscr_read_plan_reads(plan, NULL, 0, &count));
        REQUIRE(count == 0);
        mscr_read_plan_free(plan);
    }
}

int main(void) {
    stripe s = encode("paired:10+4");
    test_read_plans(s);
    test_options(s);
    test_spares_and_sums(s);
    test_update_plans(s);
    REQUIRE(repair(s, MSCR_PREFER_READS) == 8 * s.len && repair(s, MSCR_PREFER_TRAFFIC) > 10 * s.len);
    test_uniform_edges(s);
    release(s);

    test_uniform("coupled:10+4,g=4", 1 << 5, 0, 3.25);
    test_uniform("coupled:10+4,g=4", 1 << 5 | 1 << 6, 0, 7.5);
    test_uniform("coupled:4+2,gf=16,g=3", 1 << 5, 0, 2.5);
    test_uniform("paired:8+3", 1 << 2, 0, 4.5);
    test_uniform("paired:8+3", 1 << 2, 1, 5);
    // 11 helpers would do, but 9 answers and two whole shards must not look like them.
    test_uniform("paired:10+4", 1 << 2, 0, 6);
    // Twins are read whole, so rows save nothing.
    test_uniform("coupled:10+4,g=2", 1 << 5, 0, 10);
    test_uniform("rs:4+2", 1 << 1, 0, 4);
    puts("reading through the C interface passed");
    return EXIT_SUCCESS;
}
