// Reads a room from its line of text. rtrest/plugin/room_text.py describes the form.
#pragma once

#include <cmath>
#include <cstdint>
#include <sstream>
#include <string>
#include <string_view>
#include <vector>

#include "status.hpp"

namespace rtrest {

using Signal = std::vector<float>;

constexpr int kRoomVersion = 1;
constexpr std::string_view kRoomPrefix = "rtrest-room ";

// With no variants, it stands for dry sound.
struct RoomResponses {
    struct Variant {
        float rtFactor = 1, directGain = 1;
        Signal left, right, mono;
    };

    double sampleRate = 48000, dcHz = 0;
    Estimate estimate;
    std::array<Signal, 2> head;
    std::vector<Variant> variants;  // by rising RT factor
};

struct UnusableRoom {
    Status why;
};

inline bool startsWith(std::string_view text, std::string_view start) {
    return text.substr(0, start.size()) == start;
}

inline uint32_t adler32(std::string_view text) {
    uint32_t sum = 1, sumOfSums = 0;
    for (const char byte : text) {
        sum = (sum + static_cast<uint8_t>(byte)) % 65521;
        sumOfSums = (sumOfSums + sum) % 65521;
    }
    return sumOfSums << 16 | sum;
}

inline Signal readSignal(std::istream& words) {
    float step = 0;
    std::string digits;
    words >> step >> digits;
    Signal samples;
    int64_t level = 0;
    uint32_t number = 0, shift = 0;
    for (const char character : digits) {
        const auto digit = static_cast<uint32_t>(character - '0');
        number |= (digit % 32) << (shift % 32);
        shift += 5;
        if (digit < 32) {
            level += number % 2 ? -1 - int64_t{number / 2} : int64_t{number / 2};
            samples.push_back(static_cast<float>(level) * step);
            number = shift = 0;
        }
    }
    return samples;
}

// An empty text is dry sound. Throws UnusableRoom.
inline RoomResponses readRoom(const std::string& text) {
    RoomResponses room;
    if (text.empty()) return room;
    const auto require = [](bool holds) {
        if (!holds) throw UnusableRoom{Status::damagedRoom};
    };
    require(startsWith(text, kRoomPrefix));
    std::istringstream words(text.substr(kRoomPrefix.size()));
    words.imbue(std::locale::classic());
    int version = 0;
    uint32_t checksum = 0;
    if (words >> version && version > kRoomVersion) throw UnusableRoom{Status::newerRoom};
    require(words >> checksum && words.get() == ' ');
    const size_t start = kRoomPrefix.size() + static_cast<size_t>(words.tellg());
    require(adler32(std::string_view(text).substr(start)) == checksum);

    Estimate& estimate = room.estimate;
    words >> room.sampleRate >> room.dcHz >> estimate.rtS >> estimate.lowS >> estimate.highS;
    for (float& timeS : estimate.octavesS) words >> timeS;
    for (Signal& ear : room.head) ear = readSignal(words);
    while (words.good()) {
        RoomResponses::Variant& variant = room.variants.emplace_back();
        words >> variant.rtFactor >> variant.directGain;
        for (Signal* part : {&variant.left, &variant.right, &variant.mono})
            *part = readSignal(words);
    }
    require(!words.fail() && !room.variants.empty() && room.sampleRate >= 8000);
    return room;
}

}  // namespace rtrest
