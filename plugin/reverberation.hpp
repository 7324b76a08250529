// The wet sound. The newest room gets the input, while the earlier ones ring out.
#pragma once

#include <array>
#include <complex>
#include <vector>

#include "room.hpp"

namespace rtrest {

class Reverberation {
  public:
    explicit Reverberation(size_t block)
        : stages(makeStages(block)), future(2 * stages.back().size) {}

    // Returns whether `add` may be called.
    bool hasSpace() const { return count < rooms.size(); }

    void add(Room* room) { rooms[count++] = room; }

    const Room* newest() const { return count ? rooms[count - 1] : nullptr; }

    bool isRinging() const { return ringing; }

    // Falls silent at once.
    void reset() {
        for (size_t n = 0; n < count; ++n)
            rooms[n]->forEachConvolver([](Convolver& convolver) { convolver.reset(); });
        for (Stage& stage : stages) stage.clear();
        std::fill(future.begin(), future.end(), 0.0f);
        frame = 0;
        ringing = false;
    }

    // Sets the gains for the next block, and retires the rooms that have died away.
    void aim(float rtFactor, bool isMono, float glideShare) {
        size_t kept = 0;
        ringing = false;
        for (size_t n = 0; n < count; ++n) {
            Room& room = *rooms[n];
            bool isNeeded = n + 1 == count;
            for (size_t index = 0; index < room.variants.size(); ++index) {
                const float share = n + 1 == count ? room.share(index, rtFactor) : 0;
                room.variants[index].stereo.gain.aim(isMono ? 0 : share, glideShare);
                room.variants[index].mono.gain.aim(isMono ? share : 0, glideShare);
            }
            room.forEachConvolver([&](const Convolver& convolver) {
                ringing |= convolver.isRinging(frame);
                isNeeded |= convolver.isRinging(frame) || !convolver.gain.isZero();
            });
            if (isNeeded)
                rooms[kept++] = &room;
            else
                room.isRetired = true;
        }
        count = kept;
    }

    // Returns a frame of the present block, with left as the real part.
    std::complex<float> at(size_t offset) const {
        return future[(frame + offset) & (future.size() - 1)];
    }

    // Ends the present block, and takes its input.
    void advance(const float* input) {
        const size_t block = stages[0].size;
        for (size_t n = 0; n < count; ++n)
            rooms[n]->forEachConvolver(
                [&](Convolver& convolver) { convolver.process(input, frame, stages); });
        std::fill_n(&future[frame % future.size()], block, 0.0f);
        frame += block;
        for (Stage& stage : stages)
            if (frame % stage.size == 0) stage.overlapAdd(future, frame % future.size());
    }

  private:
    Stages stages;
    std::vector<std::complex<float>> future;  // a ring of output
    std::array<Room*, 4> rooms{};             // oldest first
    size_t count = 0;
    uint64_t frame = 0;
    bool ringing = false;
};

}  // namespace rtrest
