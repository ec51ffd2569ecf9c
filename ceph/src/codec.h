// A code of libmscr and its read plans. This is the part that any other store would have too.
#pragma once

#include <mscr.h>

#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <tuple>
#include <vector>

#include "settings.h"

template <class T>
using Owned = std::unique_ptr<T, void (*)(T *)>;

struct ReadPlan {
    Owned<mscr_read_plan> handle;
    std::vector<mscr_extent> reads;
};

// Threads may share it.
class Codec {
public:
    // An OSD asks once for each placement group, so equal settings share their tables and plans.
    // Throws std::invalid_argument if no code has these settings.
    static std::shared_ptr<Codec> shared(const Settings &settings);

    const mscr_code *code() const { return code_.get(); }
    size_t data_shards() const { return mscr_code_data_shards(code()); }
    size_t parity_shards() const { return mscr_code_parity_shards(code()); }
    size_t rows() const { return mscr_code_rows(code()); }

    // The length of each chunk of a stripe that holds `stripe_len` bytes.
    size_t chunk_len(size_t stripe_len) const;

    // Null if `want` cannot be had from `available`.
    std::shared_ptr<const ReadPlan> plan(const std::set<int> &want, const std::set<int> &available,
                                         size_t chunk_len);

private:
    using Request = std::tuple<std::set<int>, std::set<int>, size_t>;

    explicit Codec(const Settings &settings);
    std::shared_ptr<const ReadPlan> new_plan(const Request &request) const;

    Owned<mscr_code> code_;
    size_t spare_;
    std::mutex lock_;
    std::map<Request, std::shared_ptr<const ReadPlan>> plans_;
};
