// Ceph's erasure-code interface, answered by libmscr. One call handles one stripe.

#include <algorithm>
#include <cerrno>
#include <stdexcept>
#include <utility>

#include "ceph_api.h"
#include "codec.h"
#include "settings.h"

using ceph::bufferlist;
using ceph::ErasureCodeInterfaceRef;
using ceph::ErasureCodePluginRegistry;

namespace {

// Copies the chunk into one piece if it is in several.
uint8_t *bytes(bufferlist &chunk) { return reinterpret_cast<uint8_t *>(chunk.c_str()); }

// Aligned as BlueStore's direct writes need it.
bufferlist new_chunk(unsigned len) {
    bufferlist chunk;
    chunk.push_back(ceph::buffer::create_aligned(len, 4096));
    return chunk;
}

template <class Map>
Shards keys(const Map &map) {
    Shards shards;
    for (const auto &entry : map) shards.insert(entry.first);
    return shards;
}

bool all_have_len(const Chunks &chunks, size_t len) {
    return std::all_of(chunks.begin(), chunks.end(),
                       [len](const auto &entry) { return entry.second.length() == len; });
}

int error_of(mscr_status status) { return status == MSCR_STATUS_OK ? 0 : -EIO; }

}  // namespace

class ErasureCodeMscr final : public ceph::ErasureCodeInterface {
public:
    explicit ErasureCodeMscr(std::string directory) : directory_(std::move(directory)) {}

    int init(Profile &profile, std::ostream *log) override {
        try {
            codec_ = Codec::shared(Settings::from(profile));
        } catch (const std::invalid_argument &error) {
            *log << "mscr: " << error.what() << '\n';
            return -EINVAL;
        }
        profile_ = profile;
        return 0;
    }

    const Profile &get_profile() const override { return profile_; }

    // Ceph does not export the class that makes the usual rule, so a plugin of its own does it.
    int create_rule(const std::string &name, CrushWrapper &crush,
                    std::ostream *log) const override {
        Profile profile = profile_;
        profile["technique"] = "reed_sol_van";
        ErasureCodeInterfaceRef jerasure;
        int error = ErasureCodePluginRegistry::singleton.factory("jerasure", directory_, profile,
                                                                 &jerasure, log);
        return error ? error : jerasure->create_rule(name, crush, log);
    }

    unsigned get_chunk_count() const override {
        return codec_->data_shards() + codec_->parity_shards();
    }
    unsigned get_data_chunk_count() const override { return codec_->data_shards(); }
    unsigned get_coding_chunk_count() const override { return codec_->parity_shards(); }
    int get_sub_chunk_count() override { return codec_->rows(); }
    unsigned get_chunk_size(unsigned stripe_len) const override {
        return codec_->chunk_len(stripe_len);
    }

    const std::vector<int> &get_chunk_mapping() const override {
        static const std::vector<int> in_order;
        return in_order;
    }

    int minimum_to_decode(const Shards &want, const Shards &available, Reads *reads) override {
        // A uniform plan names the same rows at every length.
        size_t chunk_len = codec_->chunk_len(1), row_len = chunk_len / codec_->rows();
        auto plan = codec_->plan(want, available, chunk_len);
        if (!plan) return -EIO;
        reads->clear();
        for (const mscr_extent &read : plan->reads) {
            (*reads)[read.index].emplace_back(read.offset / row_len, read.len / row_len);
        }
        return 0;
    }

    int minimum_to_decode_with_cost(const Shards &want, const std::map<int, int> &available,
                                    Shards *helpers) override {
        Reads reads;
        int error = minimum_to_decode(want, keys(available), &reads);
        *helpers = keys(reads);
        return error;
    }

    int encode(const Shards &want, const bufferlist &stripe, Chunks *out) override {
        unsigned k = get_data_chunk_count(), len = get_chunk_size(stripe.length());
        bufferlist padded = stripe;
        if (unsigned padding = k * len - stripe.length()) padded.append_zero(padding);
        Chunks chunks;
        for (unsigned i = 0; i < k; i++) chunks[i].substr_of(padded, i * len, len);
        for (unsigned i = k; i < get_chunk_count(); i++) chunks[i] = new_chunk(len);
        if (int error = encode_chunks(want, &chunks)) return error;
        for (auto &[index, chunk] : chunks) {
            if (want.count(index)) (*out)[index] = std::move(chunk);
        }
        return 0;
    }

    int encode_chunks(const Shards &, Chunks *chunks) override {
        std::vector<uint8_t *> shards;
        for (unsigned i = 0; i < get_chunk_count(); i++) shards.push_back(bytes((*chunks)[i]));
        size_t len = (*chunks)[0].length();
        if (!all_have_len(*chunks, len)) return -EINVAL;
        uint8_t *const *parity = shards.data() + get_data_chunk_count();
        return error_of(mscr_encode(codec_->code(), shards.data(), parity, len));
    }

    // Inputs shorter than `chunk_size` hold just the rows that minimum_to_decode named.
    int decode(const Shards &want, const Chunks &in, Chunks *out, int chunk_size) override {
        if (in.empty()) return -EIO;
        int given_len = in.begin()->second.length();
        Chunks found;
        for (int index : want) {
            found[index] = in.count(index) ? in.at(index) : new_chunk(std::max(given_len, chunk_size));
        }
        int error = given_len < chunk_size ? decode_rows(want, in, found, chunk_size)
                                           : decode_chunks(want, in, &found);
        if (error) return error;
        for (auto &[index, chunk] : found) (*out)[index] = std::move(chunk);
        return 0;
    }

    // Overwrites those chunks of `out` that `in` lacks.
    int decode_chunks(const Shards &, const Chunks &in, Chunks *out) override {
        if (in.empty()) return -EIO;
        size_t len = in.begin()->second.length();
        if (!all_have_len(in, len) || !all_have_len(*out, len)) return -EINVAL;
        std::vector<mscr_shard> have, lost;
        for (auto &[index, chunk] : *out) {
            if (!in.count(index)) lost.push_back({size_t(index), bytes(chunk)});
        }
        if (lost.empty()) return 0;
        Chunks chunks = in;
        for (auto &[index, chunk] : chunks) have.push_back({size_t(index), bytes(chunk)});
        return error_of(mscr_reconstruct(codec_->code(), have.data(), have.size(), lost.data(),
                                         lost.size(), len));
    }

    int decode_concat(const Chunks &in, bufferlist *stripe) override {
        Shards data;
        for (unsigned i = 0; i < get_data_chunk_count(); i++) data.insert(i);
        Chunks chunks;
        if (int error = decode(data, in, &chunks, 0)) return error;
        for (auto &entry : chunks) stripe->claim_append(entry.second);
        return 0;
    }

private:
    int decode_rows(const Shards &want, Chunks in, Chunks &out, size_t chunk_len) {
        auto plan = codec_->plan(want, keys(in), chunk_len);
        if (!plan) return -EIO;
        std::map<int, size_t> used;
        for (const mscr_extent &read : plan->reads) used[read.index] += read.len;
        for (auto &[helper, len] : used) {
            if (std::exchange(len, 0) != in[helper].length()) return -EIO;
        }
        std::vector<const uint8_t *> fetched;
        for (const mscr_extent &read : plan->reads) {
            fetched.push_back(bytes(in[read.index]) + used[read.index]);
            used[read.index] += read.len;
        }
        std::vector<uint8_t *> lost;
        for (auto &entry : out) lost.push_back(bytes(entry.second));
        return error_of(mscr_read_plan_rebuild(plan->handle.get(), fetched.data(), fetched.size(),
                                               lost.data(), lost.size()));
    }

    std::string directory_;
    Profile profile_;
    std::shared_ptr<Codec> codec_;
};

struct ErasureCodePluginMscr final : ceph::ErasureCodePlugin {
    int factory(const std::string &directory, Profile &profile, ErasureCodeInterfaceRef *out,
                std::ostream *log) override {
        auto code = std::make_shared<ErasureCodeMscr>(directory);
        if (int error = code->init(profile, log)) return error;
        *out = code;
        return 0;
    }
};

PLUGIN_EXPORT const char *__erasure_code_version() { return CEPH_VERSION; }

PLUGIN_EXPORT int __erasure_code_init(char *name, char *) {
    if (int error = error_of(mscr_self_test())) return error;
    return ErasureCodePluginRegistry::singleton.add(name, new ErasureCodePluginMscr);
}
