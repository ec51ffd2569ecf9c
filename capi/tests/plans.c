// Plans that travel as bytes, trace repair, and the roles on fetched ranges and on handles.

#include "check.h"

enum { SHARDS = 14, DATA = 10, LEN = 1024, MAX_LINKS = 64, MAX_RANGES = 128, MAX_PLAN = 512 };

static uint8_t shards[SHARDS][LEN];

static mscr_code *encode(const char *string) {
    mscr_code *code;
    uint8_t *stripe[SHARDS];
    OK(mscr_code_from_string(string, &code));
    for (size_t i = 0; i < SHARDS; i++) stripe[i] = shards[i];
    for (size_t i = 0; i < DATA * LEN; i++) shards[i / LEN][i % LEN] = (uint8_t)rand();
    OK(mscr_encode(code, READ_ONLY(stripe), stripe + DATA, LEN));
    return code;
}

// The coordinator's plan for the first `lost` shards, as another node reads it.
static mscr_plan *received(const mscr_code *code, size_t lost, uint32_t prefer) {
    mscr_plan *made, *read;
    mscr_code *other;
    size_t all[SHARDS], count;
    uint8_t bytes[MAX_PLAN];
    for (size_t i = 0; i < SHARDS; i++) all[i] = i;
    OK(mscr_plan_best(code, all, lost, all + lost, SHARDS - lost, prefer, &made));
    OK(mscr_plan_to_bytes(made, bytes, MAX_PLAN, &count));
    REFUSED(INVALID_PARAMETER, mscr_plan_from_bytes(code, bytes, count - 1, &read));
    OK(mscr_code_from_string("rs:10+4,matrix=zfec", &other));
    REFUSED(INVALID_PARAMETER, mscr_plan_from_bytes(other, bytes, count, &read));
    OK(mscr_plan_from_bytes(code, bytes, count, &read));
    REQUIRE(mscr_plan_id(read) == mscr_plan_id(made));
    OK(mscr_plan_lost(read, all, SHARDS, &count));
    REQUIRE(count == lost && all[lost - 1] == lost - 1);
    mscr_code_free(other);
    mscr_plan_free(made);
    return read;
}

static void send_from_ranges(const mscr_plan *plan, const mscr_message *message) {
    mscr_range ranges[MAX_RANGES];
    mscr_fetched pieces[MAX_RANGES];
    size_t count;
    OK(mscr_plan_read_ranges(plan, message->from, LEN, ranges, MAX_RANGES, &count));
    for (size_t i = 0; i < count; i++) {
        const uint8_t *bytes = shards[message->from] + ranges[i].offset;
        pieces[i] = (mscr_fetched){message->from, ranges[i].offset, bytes, ranges[i].len};
    }
    REFUSED(INVALID_PARAMETER, mscr_send_from(plan, LEN, pieces, count - 1, message, 1));
    OK(mscr_send_from(plan, LEN, pieces, count, message, 1));
}

// Rebuilds the first one or two shards, and returns the bytes of all the messages.
static size_t repair(const char *string, size_t lost, uint32_t prefer) {
    mscr_code *code = encode(string);
    mscr_plan *plan = received(code, lost, prefer);
    mscr_link links[MAX_LINKS];
    mscr_message first[2][SHARDS], second[2] = {{0}};
    size_t count, helpers[2] = {0}, moved = 0;
    OK(mscr_plan_links(plan, LEN, links, MAX_LINKS, &count));
    for (mscr_link *link = links; link < links + count; link++) {
        int is_first = link->from >= lost;
        mscr_message *message = is_first ? &first[link->to][helpers[link->to]++] : &second[link->from];
        *message = (mscr_message){link->from, link->to, malloc(link->len), link->len};
        if (is_first) send_from_ranges(plan, message);
        moved += link->len;
    }
    uint8_t rebuilt[2][LEN];
    mscr_half_repaired *halves[2];
    for (size_t i = 0; i < lost; i++) {
        OK(mscr_begin(plan, i, first[i], helpers[i], rebuilt[i], LEN, &second[i], lost - 1, &halves[i]));
    }
    mscr_plan_free(plan);
    mscr_code_free(code);
    for (size_t i = 0; i < lost; i++) {
        REQUIRE(lost == 1 || mscr_half_repaired_finish(halves[i], NULL, 0) != MSCR_STATUS_OK);
        OK(mscr_half_repaired_finish(halves[i], &second[1 - i], lost - 1));
        REQUIRE(memcmp(rebuilt[i], shards[i], LEN) == 0);
        mscr_half_repaired_free(halves[i]);
        while (helpers[i]) free(first[i][--helpers[i]].bytes);
    }
    for (size_t i = 0; i < lost; i++) free(second[i].bytes);
    return moved;
}

int main(void) {
    REQUIRE(repair("rs:10+4,matrix=isal-cauchy", 1, MSCR_PREFER_TRACES) <= 50 * LEN / 8);
    REQUIRE(repair("rs:10+4", 2, MSCR_PREFER_TRACES) == 11 * LEN);
    REQUIRE(repair("paired:10+4", 1, MSCR_PREFER_TRAFFIC) == 11 * LEN / 2);
    REQUIRE(repair("paired:10+4", 2, MSCR_PREFER_READS) == 9 * LEN);
    REFUSED(BAD_POINTER, mscr_half_repaired_finish(NULL, NULL, 0));
    puts("plans through the C interface passed");
    return EXIT_SUCCESS;
}
