// Converts a saved room's filters to the host's sample rate, with the same frequency response.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <kissfft.hh>
#include <numeric>
#include <vector>

namespace rtrest {

constexpr double kPi = 3.14159265358979323846;

inline float dot(const float* a, const float* b, size_t count) {
    return std::inner_product(a, a + count, b, 0.0f);
}

// Interpolates with a Hann-windowed sinc. It rings ahead, into the gap before the reverberation.
class Resampler {
  public:
    Resampler(double fromRate, double toRate) : step(fromRate / toRate) {
        if (fromRate == toRate) return;
        const double cutoff = std::min(1.0, 1 / step);
        reach = static_cast<size_t>(kZeroCrossings / cutoff);
        for (size_t phase = 0; phase <= kPhases; ++phase)
            for (size_t tap = 0; tap < 2 * reach; ++tap) {
                const double offset = double(tap) - double(reach) - double(phase) / kPhases;
                const double angle = kPi * cutoff * offset;
                const double window = std::cos(kPi / 2 * offset / double(reach + 1));
                const double sinc = angle == 0 ? 1 : std::sin(angle) / angle;
                kernels.push_back(static_cast<float>(step * cutoff * sinc * window * window));
            }
    }

    std::vector<float> operator()(std::vector<float> signal) const {
        if (kernels.empty()) return signal;
        std::vector<float> result(static_cast<size_t>(double(signal.size()) / step));
        signal.insert(signal.begin(), reach, 0);
        signal.insert(signal.end(), reach, 0);
        for (size_t n = 0; n < result.size(); ++n) {
            const auto position = static_cast<size_t>(double(n) * step * kPhases + 0.5);
            result[n] = dot(&signal[position / kPhases], &kernels[position % kPhases * 2 * reach],
                            2 * reach);
        }
        return result;
    }

  private:
    static constexpr size_t kPhases = 1024, kZeroCrossings = 24;
    double step;
    size_t reach = 0;
    std::vector<float> kernels;
};

// For a filter that starts at its first sample, and so has no time to ring ahead. This keeps its
// magnitudes, and takes the minimum phase from the cepstrum, as the head's filters have.
inline std::vector<float> resampledMinimumPhase(const std::vector<float>& taps, double fromRate,
                                                double toRate) {
    if (fromRate == toRate) return taps;
    constexpr size_t size = 4096;
    std::vector<std::complex<float>> spectrum(size), cepstrum(size);
    for (size_t bin = 0; bin <= size / 2; ++bin) {
        const double angle = std::min(2 * kPi * double(bin) / size * toRate / fromRate, kPi);
        std::complex<double> sum;
        for (size_t n = 0; n < taps.size(); ++n)
            sum += double{taps[n]} * std::polar(1.0, angle * double(n));
        spectrum[bin] = spectrum[(size - bin) % size] = float(std::log(std::abs(sum) + 1e-5));
    }
    const kissfft<float> forward(size, false), inverse(size, true);
    inverse.transform(spectrum.data(), cepstrum.data());
    for (size_t n = 0; n < size; ++n) cepstrum[n] *= (n == 0 ? 1 : n < size / 2 ? 2.0f : 0) / size;
    forward.transform(cepstrum.data(), spectrum.data());
    for (auto& bin : spectrum) bin = std::exp(bin) / float{size};
    inverse.transform(spectrum.data(), cepstrum.data());
    std::vector<float> result(std::min(size, size_t(double(taps.size()) * toRate / fromRate)));
    for (size_t n = 0; n < result.size(); ++n) result[n] = cepstrum[n].real();
    return result;
}

}  // namespace rtrest
