// A room that is ready for the audio thread: two convolvers for each of its RT factors.
#pragma once

#include <atomic>
#include <vector>

#include "convolver.hpp"
#include "resample.hpp"
#include "room_text.hpp"

namespace rtrest {

struct Room {
    struct Variant {
        float rtFactor, directGain;
        Convolver stereo, mono;
    };

    Room(const RoomResponses& responses, double sampleRate)
        : dcLeak(2 * kPi * responses.dcHz / sampleRate) {
        if (responses.variants.empty()) return;
        Stages stages = makeStages(blockFrames(sampleRate));
        const Resampler resampled(responses.sampleRate, sampleRate);
        for (const auto& one : responses.variants)
            variants.push_back(
                {one.rtFactor, one.directGain,
                 Convolver({{kLeft, resampled(one.left)}, {kRight, resampled(one.right)}}, stages),
                 Convolver({{kMono, resampled(one.mono)}}, stages)});
        for (size_t ear = 0; ear < 2; ++ear)
            head[ear] =
                resampledMinimumPhase(responses.head[ear], responses.sampleRate, sampleRate);
    }

    // Returns a variant's share of the sound. The two nearest factors share it linearly.
    float share(size_t index, float rtFactor) const {
        const float own = variants[index].rtFactor;
        const bool isOutermost = rtFactor < own ? index == 0 : index + 1 == variants.size();
        if (isOutermost || rtFactor == own) return 1;
        const float neighbour = variants[rtFactor < own ? index - 1 : index + 1].rtFactor;
        return std::max(0.0f, (neighbour - rtFactor) / (neighbour - own));
    }

    template <typename Function>
    void forEachConvolver(Function function) {
        for (Variant& variant : variants) {
            function(variant.stereo);
            function(variant.mono);
        }
    }

    std::vector<Variant> variants;  // none for dry sound
    std::array<Signal, 2> head;
    double dcLeak;
    std::atomic<bool> isRetired{false};  // the audio thread has let go of it, so it may be freed
};

}  // namespace rtrest
