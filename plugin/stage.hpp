// One partition size of the convolution. All convolvers add their products to the same stages.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>
#include <kissfft.hh>
#include <vector>

namespace rtrest {

constexpr size_t kStages = 3, kGrowth = 8;  // the partitions are 1, 8 and 64 blocks long
constexpr size_t kMaxBlock = 256;

enum Channel { kLeft, kRight, kMono, kChannels };

// A block is about 1.3 ms. No reverberation starts sooner than that, so there is no latency.
inline size_t blockFrames(double sampleRate) {
    const auto frames = size_t(std::exp2(std::round(std::log2(sampleRate / 750))));
    return std::clamp<size_t>(frames, 8, kMaxBlock);
}

// A spectrum has `size` real parts and then `size` imaginary parts. The first bin's imaginary
// part is the real part of the Nyquist bin.
class Stage {
  public:
    explicit Stage(size_t frames)
        : size(frames),
          forward(size, false),
          inverse(2 * size, true),
          padded(2 * size),
          bins(2 * size),
          ears(2 * size),
          sums(kChannels * 2 * size) {}

    const size_t size;

    // Transforms up to `size` samples, padded with zeros to twice that size.
    void transform(const float* samples, size_t count, float* spectrum) {
        std::fill(std::copy_n(samples, count, padded.begin()), padded.end(), 0.0f);
        forward.transform_real(padded.data(), bins.data());
        for (size_t k = 0; k < size; ++k) {
            spectrum[k] = bins[k].real();
            spectrum[size + k] = bins[k].imag();
        }
    }

    // Returns the number of bins above which a spectrum's samples have a negligible energy.
    size_t bandwidth(const float* spectrum, float negligibleEnergy) const {
        size_t width = size;
        for (float above = 0; width > 1; --width) {
            above += std::norm(std::complex(spectrum[width - 1], spectrum[size + width - 1]));
            if (above > negligibleEnergy * float(size)) break;
        }
        return width;
    }

    void addProduct(const float* __restrict x, const float* __restrict h, size_t width,
                    Channel channel) {
        float* __restrict re = &sums[channel * 2 * size];
        float* __restrict im = re + size;
        const float dc = re[0] + x[0] * h[0], nyquist = im[0] + x[size] * h[size];
        for (size_t k = 0; k < width; ++k) {
            re[k] += x[k] * h[k] - x[size + k] * h[size + k];
            im[k] += x[k] * h[size + k] + x[size + k] * h[k];
        }
        re[0] = dc;
        im[0] = nyquist;
        hasSums = true;
    }

    // Adds the sums' 2 × size frames to a ring, whose real part is left and imaginary part right.
    void overlapAdd(std::vector<std::complex<float>>& ring, size_t start) {
        if (!hasSums) return;
        const auto ear = [this](Channel channel, size_t k) {
            return sums[channel * 2 * size + k] + sums[kMono * 2 * size + k];
        };
        for (size_t k = 1; k < size; ++k) {
            const float leftRe = ear(kLeft, k), leftIm = ear(kLeft, size + k);
            const float rightRe = ear(kRight, k), rightIm = ear(kRight, size + k);
            bins[k] = {leftRe - rightIm, rightRe + leftIm};
            bins[2 * size - k] = {leftRe + rightIm, rightRe - leftIm};
        }
        for (const size_t k : {size_t{0}, size}) bins[k] = {ear(kLeft, k), ear(kRight, k)};
        inverse.transform(bins.data(), ears.data());
        const float scale = 0.5f / float(size);
        for (size_t n = 0; n < 2 * size; ++n)
            ring[(start + n) & (ring.size() - 1)] += ears[n] * scale;
        clear();
    }

    void clear() {
        std::fill(sums.begin(), sums.end(), 0.0f);
        hasSums = false;
    }

  private:
    kissfft<float> forward, inverse;
    std::vector<float> padded;
    std::vector<std::complex<float>> bins, ears;
    std::vector<float> sums;
    bool hasSums = false;
};

using Stages = std::array<Stage, kStages>;

inline Stages makeStages(size_t block) {
    return {Stage(block), Stage(block * kGrowth), Stage(block * kGrowth * kGrowth)};
}

}  // namespace rtrest
