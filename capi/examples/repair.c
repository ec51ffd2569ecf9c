// Encodes a 10+4 stripe, loses two shards, and rebuilds them on two cooperating new nodes.
//
//     cc repair.c $(pkg-config --cflags --libs mscr) -o repair && ./repair

#include <mscr.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DATA = 10, PARITY = 4, TOTAL = DATA + PARITY, LOST = 2, MAX_LINKS = TOTAL * LOST };

static const size_t lost[LOST] = {3, 12};

static void check(mscr_status status) {
    if (status != MSCR_STATUS_OK) {
        fprintf(stderr, "mscr: %s\n", mscr_last_error());
        exit(EXIT_FAILURE);
    }
}

static uint8_t *allocate(size_t len) {
    uint8_t *bytes = malloc(len);
    if (bytes == NULL) {
        perror("malloc");
        exit(EXIT_FAILURE);
    }
    return bytes;
}

static bool is_lost(size_t index) { return index == lost[0] || index == lost[1]; }

// Stands in for the network: each node takes from it only what it would send or receive.
typedef struct {
    mscr_message messages[MAX_LINKS];
    size_t count;
} mailbox;

static mailbox sent_by(const mailbox *network, size_t node) {
    mailbox box = {.count = 0};
    for (size_t i = 0; i < network->count; i++) {
        if (network->messages[i].from == node) box.messages[box.count++] = network->messages[i];
    }
    return box;
}

static mailbox received_by(const mailbox *network, size_t node, int round) {
    mailbox box = {.count = 0};
    for (size_t i = 0; i < network->count; i++) {
        mscr_message message = network->messages[i];
        int its_round = is_lost(message.from) ? 2 : 1;
        if (message.to == node && its_round == round) box.messages[box.count++] = message;
    }
    return box;
}

int main(void) {
    check(mscr_self_test());

    mscr_code *code;
    size_t shard_len;
    check(mscr_code_new(DATA, PARITY, &code));
    check(mscr_code_shard_len(code, 960 * 1024, &shard_len));

    uint8_t *shards[TOTAL];
    for (size_t i = 0; i < TOTAL; i++) shards[i] = allocate(shard_len);
    for (size_t i = 0; i < DATA; i++) {
        for (size_t byte = 0; byte < shard_len; byte++) shards[i][byte] = (uint8_t)rand();
    }
    check(mscr_encode(code, (const uint8_t *const *)shards, shards + DATA, shard_len));

    // Every node makes the same plan from the same two lists.
    size_t available[TOTAL], available_count = 0;
    for (size_t i = 0; i < TOTAL; i++) {
        if (!is_lost(i)) available[available_count++] = i;
    }
    mscr_plan *plan;
    size_t helpers[TOTAL], helper_count;
    check(mscr_plan_new(code, lost, LOST, available, available_count, &plan));
    check(mscr_plan_helpers(plan, helpers, TOTAL, &helper_count));

    mscr_link links[MAX_LINKS];
    mailbox network;
    size_t traffic = 0;
    check(mscr_plan_links(plan, shard_len, links, MAX_LINKS, &network.count));
    for (size_t i = 0; i < network.count; i++) {
        mscr_link link = links[i];
        network.messages[i] = (mscr_message){link.from, link.to, allocate(link.len), link.len};
        traffic += link.len;
    }

    // Round one: the helpers send, and each new node solves.
    for (size_t i = 0; i < helper_count; i++) {
        mailbox out = sent_by(&network, helpers[i]);
        check(mscr_send(plan, shards[helpers[i]], shard_len, out.messages, out.count));
    }
    uint8_t *rebuilt[LOST];
    for (size_t i = 0; i < LOST; i++) {
        mailbox in = received_by(&network, lost[i], 1), out = sent_by(&network, lost[i]);
        rebuilt[i] = allocate(shard_len);
        check(mscr_solve(plan, lost[i], in.messages, in.count, rebuilt[i], shard_len,
                         out.messages, out.count));
    }

    // Round two: each new node finishes with its peer's message.
    bool identical = true;
    for (size_t i = 0; i < LOST; i++) {
        mailbox in = received_by(&network, lost[i], 2);
        check(mscr_finish(plan, lost[i], in.messages, in.count, rebuilt[i], shard_len));
        identical = identical && memcmp(rebuilt[i], shards[lost[i]], shard_len) == 0;
    }
    printf("rebuilt shards %zu and %zu from %zu helpers with %.2f shards of traffic: %s\n", lost[0],
           lost[1], helper_count, (double)traffic / (double)shard_len,
           identical ? "identical" : "WRONG");

    for (size_t i = 0; i < LOST; i++) free(rebuilt[i]);
    for (size_t i = 0; i < network.count; i++) free(network.messages[i].bytes);
    for (size_t i = 0; i < TOTAL; i++) free(shards[i]);
    mscr_plan_free(plan);
    mscr_code_free(code);
    return identical ? EXIT_SUCCESS : EXIT_FAILURE;
}
