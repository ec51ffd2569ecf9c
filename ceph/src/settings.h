// A pool's erasure-code profile, checked.
#pragma once

#include <cstdint>

#include "ceph_api.h"

struct Settings {
    size_t data_shards;
    size_t parity_shards;
    uint32_t family;
    size_t helpers;
    size_t spare;

    // Adds the defaults to `profile`, so that the monitors store them. Throws
    // std::invalid_argument, with a message for the operator.
    static Settings from(Profile &profile);
};
