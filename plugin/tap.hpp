// Carries the packets that are to be listened to out of the audio thread, with no lock.
#pragma once

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>
#include <vector>

namespace rtrest {

using Words = std::vector<uint32_t>;

// A ring with one writer and one reader. A bounce can run at a thousand times real time, and the
// audio thread must not wait, so the ring holds minutes. It takes memory only as it is used.
class Tap {
  public:
    struct Header {
        uint32_t take, sampleRate, channels, frames;
    };

    Tap() : ring(static_cast<Word*>(std::calloc(kSize, sizeof(Word))), std::free) {
        if (!ring) throw std::bad_alloc();
        touchAhead();
    }

    // Returns false if the packet does not fit.
    bool write(const Header& header, const float* samples) {
        const size_t headerWords = sizeof(header) / 4, count = header.channels * header.frames;
        const uint64_t start = written;
        if (start + headerWords + count > read + kSize) return false;
        put(start, &header, headerWords);
        put(start + headerWords, samples, count);
        written = start + headerWords + count;
        return true;
    }

    // Returns all whole packets that have been written since the last call.
    Words drain() {
        const uint64_t start = read;
        Words words(written - start);
        for (size_t n = 0; n < words.size(); ++n) words[n] = at(start + n).load(kRelaxed);
        read = start + words.size();
        touchAhead();
        return words;
    }

  private:
    using Word = std::atomic<uint32_t>;
    static constexpr auto kRelaxed = std::memory_order_relaxed;
    static constexpr uint64_t kSize = 1 << 25, kAhead = 1 << 17, kPage = 1024;  // in words

    Word& at(uint64_t position) { return ring.get()[position % kSize]; }

    void put(uint64_t start, const void* source, size_t count) {
        for (size_t n = 0; n < count; ++n) {
            uint32_t word;
            std::memcpy(&word, static_cast<const char*>(source) + 4 * n, 4);
            at(start + n).store(word, kRelaxed);
        }
    }

    // Takes the coming page faults in place of the audio thread, by a write that changes nothing.
    void touchAhead() {
        for (; touched < kSize && touched < read + kAhead; touched += kPage) {
            uint32_t zero = 0;
            at(touched).compare_exchange_strong(zero, 0);
        }
    }

    std::unique_ptr<Word, void (*)(void*)> ring;
    std::atomic<uint64_t> written{0}, read{0};
    uint64_t touched = 0;
};

}  // namespace rtrest
