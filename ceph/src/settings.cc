// The defaults here decide the bytes of stored chunks. tests/stored.txt pins them.

#include "settings.h"

#include <mscr.h>

#include <algorithm>
#include <charconv>
#include <stdexcept>

namespace {

void require(bool condition, const std::string &otherwise) {
    if (!condition) throw std::invalid_argument(otherwise);
}

// A mistyped key must not give a pool that is stored with the default for good.
void check_keys(const Profile &profile) {
    const std::vector<std::string> known{
        "plugin", "k", "m", "code", "d", "spare", "stripe_unit",
        "crush-root", "crush-failure-domain", "crush-device-class", "directory"};
    std::string list;
    for (const std::string &key : known) list += " " + key;
    for (const auto &[key, value] : profile) {
        require(std::count(known.begin(), known.end(), key),
                key + "=" + value + " is not a setting; they are:" + list);
    }
}

size_t number(Profile &profile, const std::string &key, size_t fallback) {
    const std::string &text = profile.emplace(key, std::to_string(fallback)).first->second;
    const char *end = text.data() + text.size();
    uint8_t value = 0;
    auto parsed = std::from_chars(text.data(), end, value);
    require(parsed.ec == std::errc() && parsed.ptr == end,
            key + "=" + text + " is not a number from 0 to 255");
    return value;
}

}  // namespace

Settings Settings::from(Profile &profile) {
    using std::to_string;
    check_keys(profile);
    size_t k = number(profile, "k", 4), m = number(profile, "m", 2);
    require(k >= 2, "k must be at least 2");
    require(m >= 2, "m must be at least 2: with less, no code repairs more cheaply than plugin=isa");

    const std::string &code = profile.emplace("code", "coupled").first->second;
    bool paired = code == "paired";
    require(paired || code == "coupled", "code=" + code + " is neither coupled nor paired");

    size_t d = number(profile, "d", paired ? k + 1 : k + std::min<size_t>(m, 4) - 1);
    // `paired` has no code with more than four values to a digit.
    size_t most = k + (paired ? std::min<size_t>(m, 4) : m) - 1;
    require(k < d && d <= most, "d must be from " + to_string(k + 1) + " to " + to_string(most));

    size_t spare = number(profile, "spare", 0);
    require(paired || spare == 0, "spare needs code=paired, which can do without any one helper");
    require(d + spare < k + m, "d + spare must be below k + m = " + to_string(k + m));
    uint32_t family = paired ? MSCR_FAMILY_PAIRED : MSCR_FAMILY_COUPLED;
    return {k, m, family, d, spare};
}
