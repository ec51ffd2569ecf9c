// Calls a plugin as an OSD does. It is a plugin itself, since only Ceph's programs can load one:
//
//   ceph-erasure-code-tool validate-profile plugin=driver,task=recover|speed,of=mscr,k=4,m=2

#include <chrono>
#include <cstdlib>
#include <iostream>
#include <optional>
#include <random>

#include "ceph_api.h"

using ceph::bufferlist;

#define REQUIRE(condition)                                              \
    do {                                                                \
        if (!(condition)) {                                             \
            std::cerr << "line " << __LINE__ << ": " #condition "\n"; \
            std::_Exit(EXIT_FAILURE);                                   \
        }                                                               \
    } while (0)

namespace {

Shards without(Shards shards, const Shards &gone) {
    for (int index : gone) shards.erase(index);
    return shards;
}

std::vector<Shards> subsets(const Shards &of, size_t size) {
    if (size == 0) return {{}};
    std::vector<Shards> found;
    for (auto first = of.begin(); first != of.end(); ++first) {
        for (Shards rest : subsets({std::next(first), of.end()}, size - 1)) {
            rest.insert(*first);
            found.push_back(rest);
        }
    }
    return found;
}

struct Stripe {
    ceph::ErasureCodeInterface &code;
    size_t k, rows, chunk_len;
    Shards all, data;
    bufferlist content;
    Chunks chunks;

    Stripe(ceph::ErasureCodeInterface &code, size_t stripe_unit)
        : code(code), k(code.get_data_chunk_count()), rows(code.get_sub_chunk_count()),
          chunk_len(code.get_chunk_size(k * stripe_unit)) {
        for (size_t i = 0; i < code.get_chunk_count(); i++) all.insert(i);
        for (size_t i = 0; i < k; i++) data.insert(i);
        std::minstd_rand random;
        content.push_back(ceph::buffer::create_aligned(k * chunk_len, 4096));
        for (char *at = content.c_str(), *end = at + content.length(); at < end; at++) *at = random();
        REQUIRE(code.encode(all, content, &chunks) == 0);
    }

    std::optional<Reads> ask(const Shards &want, const Shards &available) const {
        Reads reads;
        if (code.minimum_to_decode(want, available, &reads)) return std::nullopt;
        return reads;
    }

    Chunks fetch(const Reads &reads) const {
        Chunks answers;
        size_t row_len = chunk_len / rows;
        for (const auto &[helper, runs] : reads) {
            for (auto [first, count] : runs) {
                bufferlist run;
                run.substr_of(chunks.at(helper), first * row_len, count * row_len);
                answers[helper].claim_append(run);
            }
        }
        return answers;
    }

    bool is_whole(const Runs &runs) const { return runs == Runs{{0, int(rows)}}; }

    void decode(const Shards &want, const Chunks &answers) const {
        Chunks found;
        REQUIRE(code.decode(want, answers, &found, chunk_len) == 0);
        for (int index : want) REQUIRE(found[index].contents_equal(chunks.at(index)));
    }
};

Shards helpers_of(const Reads &reads) {
    Shards helpers;
    for (const auto &entry : reads) helpers.insert(entry.first);
    return helpers;
}

// Recovers `want` with read errors on the `failing` helpers. Says whether the OSD survives it.
bool survives(const Stripe &stripe, const Shards &want, const Shards &available, Reads reads,
              const Shards &failing) {
    Runs asked = reads.begin()->second;
    for (const auto &entry : reads) REQUIRE(entry.second == asked && available.count(entry.first));
    for (int helper : failing) reads.erase(helper);
    auto again = stripe.ask(want, helpers_of(reads));
    if (!again) {
        // The OSD adds whole chunks of other helpers, and would take them for the rows it is told.
        auto retry = stripe.ask(want, without(available, failing));
        REQUIRE(!retry || stripe.is_whole(retry->begin()->second));
        return stripe.is_whole(asked);
    }
    if (again->begin()->second != asked) {
        // It finds the answers too short and aborts. With as many other rows it would not notice.
        REQUIRE(stripe.is_whole(again->begin()->second));
        return false;
    }
    stripe.decode(want, stripe.fetch(reads));
    return true;
}

void read_as_a_client(const Stripe &stripe, const Shards &available) {
    auto reads = stripe.ask(stripe.data, available);
    REQUIRE(reads && reads->size() == stripe.k);
    // With fast_read, a pool asks every shard.
    Reads every;
    for (int index : available) every[index] = {{0, int(stripe.rows)}};
    for (const Reads &asked : {*reads, every}) {
        bufferlist content;
        REQUIRE(stripe.code.decode_concat(stripe.fetch(asked), &content) == 0);
        REQUIRE(content.contents_equal(stripe.content));
    }
    REQUIRE(stripe.ask(stripe.all, available));
}

// Prints the mean number of shards that the recovery of 1, 2, ... lost shards reads.
void recover(const Stripe &stripe, size_t spare) {
    size_t m = stripe.all.size() - stripe.k;
    for (size_t losses = 1; losses <= m; losses++) {
        auto sets = subsets(stripe.all, losses);
        double bytes = 0, tried = 0;
        for (size_t i = 0; i < sets.size(); i += 1 + sets.size() / 30, tried++) {
            const Shards &lost = sets[i], available = without(stripe.all, lost);
            read_as_a_client(stripe, available);
            Reads reads = stripe.ask(lost, available).value();
            for (const auto &entry : stripe.fetch(reads)) bytes += entry.second.length();
            REQUIRE(survives(stripe, lost, available, reads, {}));

            // Only one of them is to be recovered, or one that has a copy elsewhere as well.
            for (const Shards &want : {Shards{*lost.begin()}, Shards{*lost.begin(), *available.rbegin()}}) {
                REQUIRE(survives(stripe, want, available, stripe.ask(want, available).value(), {}));
            }
            for (size_t errors = 1; losses + errors <= m && errors <= 2; errors++) {
                auto failing = subsets(helpers_of(reads), errors);
                for (size_t j = i % losses; j < failing.size(); j += losses + failing.size() / 16) {
                    bool survived = survives(stripe, lost, available, reads, failing[j]);
                    REQUIRE(survived || losses > 1 || errors > spare);
                }
            }
        }
        std::cout << bytes / tried / stripe.chunk_len << (losses < m ? ' ' : '\n');
    }
    Shards too_few = without(stripe.data, {0});
    REQUIRE(!stripe.ask({0}, too_few) && !stripe.ask(stripe.all, too_few) && !stripe.ask({0}, {}));

    Shards others = without(stripe.all, {0});
    Chunks answers = stripe.fetch(stripe.ask({0}, others).value()), found;
    answers.rbegin()->second.splice(0, 1);
    REQUIRE(stripe.code.decode({0}, answers, &found, stripe.chunk_len) < 0 && found.empty());
}

template <class Call>
double calls_per_second(Call call) {
    using Clock = std::chrono::steady_clock;
    call();
    auto start = Clock::now();
    for (double calls = 1;; calls++) {
        call();
        std::chrono::duration<double> time = Clock::now() - start;
        if (time.count() > 0.2) return calls / time.count();
    }
}

// Prints GB/s of data encoded, and of one lost chunk rebuilt.
void speed(const Stripe &stripe) {
    double encodes = calls_per_second([&] {
        Chunks chunks;
        REQUIRE(stripe.code.encode(stripe.all, stripe.content, &chunks) == 0);
    });
    Chunks answers = stripe.fetch(stripe.ask({3}, without(stripe.all, {3})).value());
    for (auto &entry : answers) entry.second.rebuild_aligned(4096);
    stripe.decode({3}, answers);
    double repairs = calls_per_second([&] {
        Chunks found;
        REQUIRE(stripe.code.decode({3}, answers, &found, stripe.chunk_len) == 0);
    });
    std::cout << encodes * stripe.content.length() / 1e9 << ' ' << repairs * stripe.chunk_len / 1e9
              << '\n';
}

struct Driver final : ceph::ErasureCodePlugin {
    int factory(const std::string &directory, Profile &profile, ceph::ErasureCodeInterfaceRef *code,
                std::ostream *) override {
        std::string task = profile.extract("task").mapped(), name = profile.extract("of").mapped();
        auto &registry = ceph::ErasureCodePluginRegistry::singleton;
        REQUIRE(registry.factory(name, directory, profile, code, &std::cerr) == 0);
        if (task == "speed") {
            speed(Stripe(**code, std::stoi(profile.at("stripe_unit"))));
        } else {
            recover(Stripe(**code, 1), std::stoi(profile.at("spare")));
        }
        std::cout.flush();
        std::_Exit(EXIT_SUCCESS);
    }
};

}  // namespace

PLUGIN_EXPORT const char *__erasure_code_version() { return CEPH_VERSION; }

PLUGIN_EXPORT int __erasure_code_init(char *name, char *) {
    return ceph::ErasureCodePluginRegistry::singleton.add(name, new Driver);
}
