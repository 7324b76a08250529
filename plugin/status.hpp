// What the plug-in is doing, in words, and the numbers that its window shows.
#pragma once

#include <array>
#include <string>
#include <tuple>
#include <vector>

namespace rtrest {

enum class Status {
    noRoom,
    holding,
    waiting,
    listening,
    finishing,
    missing,
    otherVersion,
    notAnswering,
    stopped,
    lostAudio,
    damagedRoom,
    newerRoom,
};

struct StatusWords {
    const char* label;  // for the host's own display
    const char* sentence;
};

constexpr std::array<StatusWords, 12> kStatusWords{{
    {"No room", "No room yet. Set Listen to Input and play a take, or to Side-chain."},
    {"Holding", "Holding this room."},
    {"Waiting", "Waiting for the host to play."},
    {"Listening", "Listening."},
    {"Finishing", "Working through the last of what was heard."},
    {"rtrest is missing",
     "rtrest was not found. Install it, run \"rtrest plugin install\", and switch Listen off "
     "and on."},
    {"Wrong rtrest",
     "The rtrest that was found is of another version, or does not start. Run \"make plugin\" "
     "and \"rtrest plugin install\", and restart the host."},
    {"rtrest is slow", "rtrest is not answering. Wait, or switch Listen off and on to restart it."},
    {"rtrest stopped", "rtrest has stopped. Switch Listen off and on to restart it."},
    {"Audio was lost",
     "rtrest missed some audio. Switch Listen off and on, and play the take again."},
    {"Damaged room", "The saved room is damaged, so the sound is dry. Listen to the room again."},
    {"Newer room", "A newer plug-in saved this room, so the sound is dry. Upgrade the plug-in."},
}};

// Ardour connects a mono track so, and a plug-in cannot tell that from a sound panned to the left.
constexpr const char* kLeftOnly =
    "Only the left input has sound. On a mono track, connect it to both inputs, or the "
    "reverberation is 6 dB too weak.";

constexpr bool isProblem(Status status) { return status >= Status::missing; }

inline std::vector<const char*> statusLabels() {
    std::vector<const char*> labels(kStatusWords.size());
    for (size_t n = 0; n < labels.size(); ++n) labels[n] = kStatusWords[n].label;
    return labels;
}

// The estimate behind a room. A time that is not known is 0.
struct Estimate {
    float rtS = 0, lowS = 0, highS = 0;
    std::array<float, 7> octavesS{};  // 125 Hz to 8 kHz
};

struct Display {
    Estimate estimate;
    Status status = Status::noRoom;
    std::string detail;  // such as the child's own words

    auto fields() const {
        return std::tie(estimate.rtS, estimate.lowS, estimate.highS, estimate.octavesS, status,
                        detail);
    }
};

// Returns what the window shows for an instance of the plug-in.
Display displayOf(const void* plugin);

}  // namespace rtrest
