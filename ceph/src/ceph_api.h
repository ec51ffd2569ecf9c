// What Ceph expects of an erasure-code plugin.
//
// No package ships Ceph's header for this, so without a source tree the binary interface is
// declared here. A wrong order of virtual functions would still compile and load: `make check`
// compares it with that of Ceph's own plugins.
#pragma once

#include <map>
#include <memory>
#include <ostream>
#include <set>
#include <string>
#include <vector>

#ifdef CEPH_SOURCE
#include <erasure-code/ErasureCodePlugin.h>
#include <include/buffer.h>
#else
#include <rados/buffer.h>
#endif

using Profile = std::map<std::string, std::string>;
using Shards = std::set<int>;
using Chunks = std::map<int, ceph::bufferlist>;
// Rows of a chunk, which Ceph calls sub-chunks: the first of each run, and how many.
using Runs = std::vector<std::pair<int, int>>;
using Reads = std::map<int, Runs>;

#ifndef CEPH_SOURCE
class CrushWrapper;

namespace ceph {

struct ErasureCodeInterface {
    virtual ~ErasureCodeInterface() = default;
    virtual int init(Profile &, std::ostream *) = 0;
    virtual const Profile &get_profile() const = 0;
    virtual int create_rule(const std::string &, CrushWrapper &, std::ostream *) const = 0;
    virtual unsigned get_chunk_count() const = 0;
    virtual unsigned get_data_chunk_count() const = 0;
    virtual unsigned get_coding_chunk_count() const = 0;
    virtual int get_sub_chunk_count() = 0;
    virtual unsigned get_chunk_size(unsigned) const = 0;
    virtual int minimum_to_decode(const Shards &, const Shards &, Reads *) = 0;
    virtual int minimum_to_decode_with_cost(const Shards &, const std::map<int, int> &,
                                            Shards *) = 0;
    virtual int encode(const Shards &, const bufferlist &, Chunks *) = 0;
    virtual int encode_chunks(const Shards &, Chunks *) = 0;
    virtual int decode(const Shards &, const Chunks &, Chunks *, int) = 0;
    virtual int decode_chunks(const Shards &, const Chunks &, Chunks *) = 0;
    virtual const std::vector<int> &get_chunk_mapping() const = 0;
    virtual int decode_concat(const Chunks &, bufferlist *) = 0;
};

using ErasureCodeInterfaceRef = std::shared_ptr<ErasureCodeInterface>;

struct ErasureCodePlugin {
    void *library = nullptr;  // The registry keeps its dlopen handle here.
    virtual ~ErasureCodePlugin() = default;
    virtual int factory(const std::string &, Profile &, ErasureCodeInterfaceRef *,
                        std::ostream *) = 0;
};

// It lives in the daemon, and its fields are never touched from here.
struct ErasureCodePluginRegistry {
    static ErasureCodePluginRegistry singleton;
    int add(const std::string &, ErasureCodePlugin *);
    int factory(const std::string &, const std::string &, Profile &, ErasureCodeInterfaceRef *,
                std::ostream *);
};

}  // namespace ceph
#endif

#define PLUGIN_EXPORT extern "C" __attribute__((visibility("default")))
