// Partitioned convolution with one response, laid out as in rtrest/reverb/convolver.py.
//
// The first partition of each size starts one partition into the response, which hides the time
// needed to buffer its input. The products of a large partition are spread over its blocks.
#pragma once

#include <cstdint>
#include <numeric>
#include <utility>
#include <vector>

#include "glide.hpp"
#include "stage.hpp"

namespace rtrest {

// Its gain acts on the input, so what it has been fed rings out. After that it costs nothing.
class Convolver {
  public:
    using Response = std::vector<std::pair<Channel, std::vector<float>>>;

    Convolver(const Response& response, Stages& stages) : recent(stages.back().size) {
        for (const auto& [channel, samples] : response) {
            channels.push_back(channel);
            length = std::max(length, samples.size());
        }
        for (size_t index = 0; index < kStages; ++index) {
            const size_t count = index + 1 < kStages ? kGrowth - 1 : length / recent.size() + 1;
            partitions[index] = cut(response, stages[index], count);
        }
        length += 3 * recent.size();  // until the last spectrum has left its ring
    }

    Glide gain;

    bool isRinging(uint64_t frame) const { return lastInput && frame < lastInput + length; }

    void reset() {
        lastInput = 0;
        std::fill(recent.begin(), recent.end(), 0.0f);
        for (Partitions& part : partitions)
            std::fill(part.sounding.begin(), part.sounding.end(), 0);
    }

    // Takes the block that starts at `frame`.
    void process(const float* input, uint64_t frame, Stages& stages) {
        if (gain.isZero() && !isRinging(frame)) return;
        const size_t block = stages[0].size;
        float* const fresh = &recent[frame % recent.size()];
        for (size_t n = 0; n < block; ++n) fresh[n] = input[n] * gain.at(float(n) / float(block));
        if (std::any_of(fresh, fresh + block, [](float sample) { return sample != 0; }))
            lastInput = frame + block;
        for (size_t index = 0; index < kStages; ++index)
            multiply(partitions[index], stages[index], frame, block);
    }

  private:
    // The treble dies first, so the later partitions are narrow. That saves half of the work.
    static constexpr float kNegligibleShare = 2e-9f;  // of the response's energy, per partition

    struct Partitions {
        std::vector<float> responses;  // partitions × channels × spectrum
        std::vector<size_t> widths;    // partitions × channels
        std::vector<float> inputs;     // a ring with one spectrum for each partition
        std::vector<uint8_t> sounding;
    };

    static Partitions cut(const Response& response, Stage& stage, size_t count) {
        const size_t size = stage.size, spectra = count * response.size();
        Partitions part{std::vector<float>(spectra * 2 * size), std::vector<size_t>(spectra),
                        std::vector<float>(count * 2 * size), std::vector<uint8_t>(count)};
        for (size_t n = 0; n < response.size(); ++n) {
            const std::vector<float>& samples = response[n].second;
            const float energy =
                std::inner_product(samples.begin(), samples.end(), samples.begin(), 0.0f);
            for (size_t age = 0; age < count; ++age) {
                const size_t start = std::min((age + 1) * size, samples.size());
                const size_t index = age * response.size() + n;
                float* const spectrum = &part.responses[index * 2 * size];
                stage.transform(samples.data() + start, std::min(size, samples.size() - start),
                                spectrum);
                part.widths[index] = stage.bandwidth(spectrum, kNegligibleShare * energy);
            }
        }
        return part;
    }

    void multiply(Partitions& part, Stage& stage, uint64_t frame, size_t block) {
        const size_t size = stage.size, count = part.sounding.size(), steps = size / block;
        const size_t newest = frame / size % count, stepsLeft = steps - 1 - frame / block % steps;
        if (stepsLeft == 0) {
            const uint64_t start = frame + block - size;
            part.sounding[newest] = lastInput > start;
            if (part.sounding[newest])
                stage.transform(&recent[start % recent.size()], size,
                                &part.inputs[newest * 2 * size]);
        }
        for (size_t age = stepsLeft; age < count; age += steps) {
            const size_t past = (newest + count - age) % count;
            for (size_t n = 0; part.sounding[past] && n < channels.size(); ++n) {
                const size_t index = age * channels.size() + n;
                stage.addProduct(&part.inputs[past * 2 * size], &part.responses[index * 2 * size],
                                 part.widths[index], channels[n]);
            }
        }
    }

    std::vector<Channel> channels;
    std::array<Partitions, kStages> partitions;
    std::vector<float> recent;  // a ring of input, one largest partition long
    size_t length = 0;
    uint64_t lastInput = 0;  // the frame at which the last block with sound ended
};

}  // namespace rtrest
