// Keeps a child running for as long as there is audio to listen to, and says how that goes.
#pragma once

#include <optional>

#include "child.hpp"
#include "parameters.hpp"

namespace rtrest {

class Listener {
  public:
    explicit Listener(RoomStore& store) : rooms(store) {}

    void start() { thread = std::thread(&Listener::work, this); }

    ~Listener() {
        mustStop = true;
        if (thread.joinable()) thread.join();
    }

    // The audio thread may call the next three.

    void setListen(Listen value) {
        if (listen.exchange(value) != value && value != Listen::off) ++take;
    }

    void hear(const float* samples, uint32_t frames, uint32_t channels, double sampleRate) {
        if (!tap.write({take, uint32_t(sampleRate + 0.5), channels, frames}, samples))
            hasLostAudio = true;
        ++packetsHeard;
    }

    Status status() const {
        const bool isFresh = packetsHandled != packetsHeard || handledTake != take;
        const Status known = activity, ofRoom = rooms.status;
        if (isProblem(known) && handledTake == take) return known;
        if (listen != Listen::off) return known == Status::listening ? known : Status::waiting;
        return known == Status::listening || isFresh ? Status::finishing : ofRoom;
    }

    // Returns the child's latest words.
    std::string words() const {
        const std::lock_guard lock(mutex);
        return latestWords;
    }

    // Drops what has been heard so far, so that it cannot replace a room that is being loaded.
    void cancel() {
        const std::lock_guard lock(mutex);
        dropChild();
        tap.drain();
        forgetProblems();
    }

  private:
    void work() {
        for (; !mustStop; std::this_thread::sleep_for(kTick)) {
            rooms.freeRetired();
            const std::lock_guard lock(mutex);
            step();
        }
    }

    void step() {
        const bool isOn = listen != Listen::off;
        const uint64_t heard = packetsHeard;
        Words packets = tap.drain();
        const uint32_t newestTake = take;  // read after the packets, so that it covers them all
        if (child && child->hasEnded()) {
            if (isProblem(child->outcome())) failure = child->outcome();
            latestWords = child->words();
            child.reset();
        }
        if (failure) backlog.clear();
        if (newestTake != handledTake) {
            if (child && child->isSlow()) dropChild();
            forgetProblems();
        }
        const bool hasNews = !packets.empty();
        if (!failure && !backlog.push(std::move(packets))) hasLostAudio = true;
        backlog.isGrowing = isOn || hasNews;
        if (!child && !backlog.isEmpty()) child.emplace(backlog, rooms);

        if (child) latestWords = child->words();
        activity = failure                    ? *failure
                   : child && child->isSlow() ? Status::notAnswering
                   : hasLostAudio             ? Status::lostAudio
                   : child                    ? Status::listening
                                              : Status::waiting;
        handledTake = newestTake;
        packetsHandled = heard;
    }

    void dropChild() {
        child.reset();
        backlog.clear();
    }

    void forgetProblems() {
        failure.reset();
        hasLostAudio = false;
        latestWords.clear();
    }

    RoomStore& rooms;
    Tap tap;
    Backlog backlog;
    std::atomic<Listen> listen{Listen::off};
    std::atomic<uint32_t> take{0}, handledTake{0};  // each time that Listen is set to a source
    std::atomic<uint64_t> packetsHeard{0}, packetsHandled{0};
    std::atomic<Status> activity{Status::waiting};
    std::atomic<bool> hasLostAudio{false}, mustStop{false};

    mutable std::mutex mutex;  // for the next three, and for reading the tap
    std::optional<Child> child;
    std::optional<Status> failure;  // no child is started again until the next take
    std::string latestWords;

    std::thread thread;
};

}  // namespace rtrest
