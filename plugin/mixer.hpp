// Mixes the dry sound and the reverberation. Only the audio thread uses it.
//
// Gains move in fixed blocks, so the sound does not depend on the size of the host's blocks.
#pragma once

#include <array>
#include <atomic>

#include "parameters.hpp"
#include "reverberation.hpp"

namespace rtrest {

using Frame = std::array<float, 2>;

struct Mix {
    float dry, wet, distance, rtFactor;  // the first two are gains
    Output output;
};

class Mixer {
  public:
    Mixer(double sampleRate, std::atomic<Room*>& offeredRoom)
        : block(blockFrames(sampleRate)),
          glideShare(float(double(block) / (kGlideS * sampleRate))),
          settlingFrames(size_t(kSettlingS * sampleRate)),
          offered(offeredRoom),
          reverberation(block) {}

    // Falls silent, and stays at rest until the next sound. That sound then always comes out the
    // same, whatever came before it.
    void reset() {
        reverberation.reset();
        recent.fill(0);
        dc = {};
        filled = quietFrames = 0;
        isAtRest = true;
    }

    // Works in place.
    void process(Frame* frames, size_t count, const Mix& mix) {
        if (isAtRest) aim(mix, 1);
        for (Frame* frame = frames; frame < frames + count; ++frame) {
            const bool isSilent = *frame == Frame{};
            if (isAtRest && isSilent) continue;
            if (filled == 0 && !isAtRest) aim(mix, glideShare);
            isAtRest = false;
            quietFrames = isSilent && !reverberation.isRinging() ? quietFrames + 1 : 0;
            *frame = render(*frame);
            if (++filled == block) endBlock();
        }
    }

  private:
    static constexpr double kGlideS = 0.025;   // a time constant
    static constexpr double kSettlingS = 0.5;  // for the DC blocker
    static constexpr size_t kMaxTaps = 512;
    static constexpr float kNegligible = 1e-12f;  // products of less could be slow denormals

    void aim(const Mix& mix, float share) {
        if (Room* fresh = reverberation.hasSpace() ? offered.exchange(nullptr) : nullptr) {
            reverberation.add(fresh);
            if (!fresh->variants.empty()) keepFilters(*fresh);
        }
        reverberation.aim(mix.rtFactor, mix.output == Output::mono, share);
        const Room* room = reverberation.newest();
        const bool hasRoom = room && !room->variants.empty();
        float gain = hasRoom ? 0 : mix.dry;
        for (size_t n = 0; hasRoom && n < room->variants.size(); ++n)
            gain += mix.dry / mix.distance * room->variants[n].directGain *
                    room->share(n, mix.rtFactor);
        const Output output = hasRoom ? mix.output : Output::stereo;
        binaural.aim(output == Output::binaural ? gain : 0, share);
        stereo.aim(output == Output::stereo ? gain : 0, share);
        mono.aim(output == Output::mono ? gain : 0, share);
        wet.aim(mix.wet, share);
        dcBlocking.aim(hasRoom ? 1 : 0, share);
    }

    // Copies what must last through a fade to dry sound, when the room itself may be gone.
    void keepFilters(const Room& room) {
        taps = std::min({room.head[0].size(), room.head[1].size(), kMaxTaps});
        for (size_t ear = 0; ear < 2; ++ear)
            std::reverse_copy(room.head[ear].data(), room.head[ear].data() + taps,
                              head[ear].data());
        dcLeak = room.dcLeak;
    }

    Frame render(Frame frame) {
        const float position = float(filled) / float(block), mean = (frame[0] + frame[1]) / 2;
        float* const newest = &recent[kMaxTaps + filled];
        *newest = std::abs(mean) < kNegligible ? 0 : mean;
        const std::complex<float> ears = reverberation.at(filled) * wet.at(position);
        for (size_t ear = 0; ear < 2; ++ear) {
            float sample = frame[ear] * stereo.at(position) + mean * mono.at(position);
            if (!binaural.isZero())
                sample += binaural.at(position) * dot(head[ear].data(), newest + 1 - taps, taps);
            sample += ear == 0 ? ears.real() : ears.imag();
            frame[ear] = sample - float(dc[ear]) * dcBlocking.at(position);
            dc[ear] += dcLeak * (sample - dc[ear]);
        }
        return frame;
    }

    void endBlock() {
        reverberation.advance(&recent[kMaxTaps]);
        std::copy_n(&recent[block], kMaxTaps, recent.begin());
        filled = 0;
        for (double& offset : dc) offset = std::abs(offset) < kNegligible ? 0 : offset;
        if (quietFrames > settlingFrames) reset();
    }

    const size_t block;
    const float glideShare;
    const size_t settlingFrames;
    std::atomic<Room*>& offered;
    Reverberation reverberation;
    Glide binaural, stereo, mono, wet, dcBlocking;
    std::array<float, kMaxTaps + kMaxBlock> recent{};   // the channels' mean: past, then this block
    std::array<std::array<float, kMaxTaps>, 2> head{};  // reversed
    std::array<double, 2> dc{};
    double dcLeak = 0;
    size_t taps = 0, filled = 0, quietFrames = 0;
    bool isAtRest = true;
};

}  // namespace rtrest
