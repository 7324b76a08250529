// The packets that the child has not taken yet, as while it starts, or during a fast bounce.
#pragma once

#include <atomic>
#include <deque>
#include <mutex>

#include "tap.hpp"

namespace rtrest {

class Backlog {
  public:
    std::atomic<bool> isGrowing{false};  // if not, the child's input ends once it is empty

    // Returns false if it is full.
    bool push(Words packets) {
        const std::lock_guard lock(mutex);
        if (words + packets.size() > kMaxWords) return false;
        words += packets.size();
        if (!packets.empty()) queue.push_back(std::move(packets));
        return true;
    }

    // Returns the oldest packets, or none.
    Words pop() {
        const std::lock_guard lock(mutex);
        if (queue.empty()) return {};
        Words packets = std::move(queue.front());
        queue.pop_front();
        words -= packets.size();
        return packets;
    }

    bool isEmpty() const {
        const std::lock_guard lock(mutex);
        return queue.empty();
    }

    void clear() {
        const std::lock_guard lock(mutex);
        queue.clear();
        words = 0;
    }

  private:
    static constexpr size_t kMaxWords = 1 << 29;  // 2 GB, or 90 minutes of input at 48 kHz
    mutable std::mutex mutex;
    std::deque<Words> queue;
    size_t words = 0;
};

}  // namespace rtrest
