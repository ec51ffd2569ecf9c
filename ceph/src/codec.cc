#include "codec.h"

#include <stdexcept>

namespace {

// Part of the stored format: a row is a multiple of this many bytes.
constexpr size_t ROW_UNIT = 64;
// More rows would need a stripe unit above 16 MiB to save any reads from disk.
constexpr size_t MAX_ROWS = 4096;
constexpr size_t MAX_PLANS = 128;

void check(mscr_status status) {
    if (status != MSCR_STATUS_OK) throw std::invalid_argument(mscr_last_error());
}

// Every option is given, so that the stored bytes depend on no default of the library.
Owned<mscr_code> build(const Settings &settings) {
    mscr_builder *builder = nullptr;
    check(mscr_builder_new(settings.data_shards, settings.parity_shards, &builder));
    Owned<mscr_builder> owner(builder, mscr_builder_free);
    check(mscr_builder_family(builder, settings.family));
    check(mscr_builder_field(builder, 8));
    check(mscr_builder_max_helpers(builder, settings.helpers));
    if (settings.family == MSCR_FAMILY_COUPLED) {
        // With a digit for each column, no helper has to send more rows than the others.
        size_t shards = settings.data_shards + settings.parity_shards;
        size_t places = settings.helpers + 1 - settings.data_shards;
        check(mscr_builder_digits(builder, (shards + places - 1) / places));
    }
    mscr_code *code = nullptr;
    mscr_status status = mscr_builder_build(builder, &code);
    Owned<mscr_code> built(code, mscr_code_free);
    // The library's own message would suggest families that a profile cannot name.
    if (status == MSCR_STATUS_TOO_MANY_ROWS || status == MSCR_STATUS_INVALID_PARAMETER ||
        mscr_code_rows(code) > MAX_ROWS) {
        throw std::invalid_argument("these k, m and d have no code of at most " +
                                    std::to_string(MAX_ROWS) +
                                    " rows to a chunk; use fewer shards or another d");
    }
    check(status);
    return built;
}

}  // namespace

Codec::Codec(const Settings &settings) : code_(build(settings)), spare_(settings.spare) {}

std::shared_ptr<Codec> Codec::shared(const Settings &settings) {
    static std::mutex lock;
    static std::map<std::vector<size_t>, std::weak_ptr<Codec>> codecs;
    std::lock_guard guard(lock);
    auto &known = codecs[{settings.data_shards, settings.parity_shards, settings.family,
                          settings.helpers, settings.spare}];
    auto codec = known.lock();
    if (!codec) known = codec = std::shared_ptr<Codec>(new Codec(settings));
    return codec;
}

size_t Codec::chunk_len(size_t stripe_len) const {
    size_t least_chunk = rows() * ROW_UNIT, least_stripe = least_chunk * data_shards();
    return (stripe_len + least_stripe - 1) / least_stripe * least_chunk;
}

std::shared_ptr<const ReadPlan> Codec::plan(const std::set<int> &want,
                                            const std::set<int> &available, size_t chunk_len) {
    Request request{want, available, chunk_len};
    {
        std::lock_guard guard(lock_);
        if (auto known = plans_.find(request); known != plans_.end()) return known->second;
    }
    // Planning takes milliseconds, for which client reads must not wait on the lock.
    auto plan = new_plan(request);
    if (!plan) return nullptr;
    std::lock_guard guard(lock_);
    if (plans_.size() >= MAX_PLANS) plans_.clear();
    return plans_.emplace(request, plan).first->second;
}

std::shared_ptr<const ReadPlan> Codec::new_plan(const Request &request) const {
    const auto &[want_set, available_set, chunk_len] = request;
    std::vector<size_t> want(want_set.begin(), want_set.end());
    std::vector<size_t> available(available_set.begin(), available_set.end());
    mscr_read_plan *handle = nullptr;
    if (mscr_read_plan_uniform(code(), chunk_len, want.data(), want.size(), available.data(),
                               available.size(), spare_, &handle)) {
        return nullptr;
    }
    ReadPlan plan{{handle, mscr_read_plan_free}, {}};
    size_t count = 0;
    if (mscr_read_plan_reads(handle, nullptr, 0, &count)) return nullptr;
    plan.reads.resize(count);
    if (mscr_read_plan_reads(handle, plan.reads.data(), count, &count)) return nullptr;
    return std::make_shared<ReadPlan>(std::move(plan));
}
