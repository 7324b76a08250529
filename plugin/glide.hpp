// A gain that follows its target smoothly, so that no change clicks.
#pragma once

#include <cmath>

namespace rtrest {

class Glide {
  public:
    // Starts a block, in which it covers a share of the way. A share of 1 jumps.
    void aim(float target, float share) {
        from = share == 1 ? target : to;
        to = std::abs(target - from) < kNear ? target : from + share * (target - from);
    }

    // Returns the gain at a position in the block, from 0 to 1.
    float at(float position) const { return from + position * (to - from); }

    bool isZero() const { return from == 0 && to == 0; }

  private:
    static constexpr float kNear = 1e-4f;
    float from = 0, to = 0;
};

}  // namespace rtrest
