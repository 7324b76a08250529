// The one table of parameters, for the host and for the window.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "status.hpp"

namespace rtrest {

// Hosts store automation by these numbers, so a new parameter goes at the end.
enum ParameterIndex { kListen, kDry, kWet, kDistance, kRtFactor, kOutput, kRt, kStatus, kCount };

enum class Listen { off, input, sideChain };
enum class Output { binaural, stereo, mono };

constexpr float kSilentDb = -60;  // a level's lowest value switches its sound off

struct ParameterRow {
    const char* name;
    const char* symbol;
    const char* unit;
    float low, high, initial;
    std::vector<const char*> choices = {};
    bool isOutput = false;
};

inline const std::array<ParameterRow, kCount> kParameters{{
    {"Listen", "listen", "", 0, 2, 0, {"Off", "Input", "Side-chain"}},
    {"Dry", "dry", "dB", kSilentDb, 12, 0},
    {"Wet", "wet", "dB", kSilentDb, 12, 0},
    {"Distance", "distance", "", 0.25f, 4, 1},
    {"RT factor", "rt_factor", "", 0.5f, 2, 1},
    {"Output", "output", "", 0, 2, 1, {"Binaural", "Stereo", "Mono"}},
    {"RT", "rt", "s", 0, 20, 0, {}, true},
    {"Status", "status", "", 0, kStatusWords.size() - 1, 0, statusLabels(), true},
}};

}  // namespace rtrest
