// Owns the room's text, which is the plug-in's state, and every Room that is made from it.
#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <mutex>
#include <string>

#include "room.hpp"

namespace rtrest {

// The audio thread uses only the atomic members.
class RoomStore {
  public:
    explicit RoomStore(double rate) : sampleRate(rate) {}

    std::atomic<Room*> offered{nullptr};  // the audio thread takes it by an exchange
    std::atomic<float> rtS{0};
    std::atomic<Status> status{Status::noRoom};

    // An unusable text gives dry sound. It is kept, so that saving the project again loses nothing.
    void set(const std::string& newText) {
        const std::lock_guard lock(building);
        build(newText);
    }

    // The audio thread must have let go of all rooms.
    void setSampleRate(double rate) {
        const std::lock_guard lock(building);
        offered = nullptr;
        rooms.clear();
        sampleRate = rate;
        build(text());
    }

    void freeRetired() {
        if (const std::unique_lock lock{building, std::try_to_lock})
            rooms.remove_if([](const Room& room) { return room.isRetired.load(); });
    }

    std::string text() const {
        const std::lock_guard lock(reading);
        return storedText;
    }

    Estimate estimate() const {
        const std::lock_guard lock(reading);
        return storedEstimate;
    }

  private:
    void build(const std::string& newText) {
        RoomResponses responses;
        Status outcome = newText.empty() ? Status::noRoom : Status::holding;
        try {
            responses = readRoom(newText);
        } catch (const UnusableRoom& unusable) {
            outcome = unusable.why;
        }
        if (Room* neverTaken = offered.exchange(&rooms.emplace_back(responses, sampleRate)))
            neverTaken->isRetired = true;
        const std::lock_guard lock(reading);
        storedText = newText;
        storedEstimate = responses.estimate;
        rtS = storedEstimate.rtS;
        status = outcome;
    }

    // Building takes long, and must not hold up the window, so reading has a lock of its own.
    mutable std::mutex building, reading;
    double sampleRate;
    std::list<Room> rooms;
    std::string storedText;
    Estimate storedEstimate;
};

}  // namespace rtrest
