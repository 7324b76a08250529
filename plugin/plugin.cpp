// The plug-in as DPF sees it: ports, parameters, state, and the audio callback.
//
//     input ──────┬────────► Mixer ◄── RoomStore ◄──────────────┐      Mixer ──► output
//     side-chain ─┴► Tap ──► Listener ──► Backlog ──► Child: `rtrest plugin serve`

#include "DistrhoPlugin.hpp"
#include "listener.hpp"
#include "mixer.hpp"

namespace rtrest {

class ReverbPlugin final : public DISTRHO::Plugin {
  public:
    ReverbPlugin() : Plugin(kCount, 0, 1), rooms(getSampleRate()), listener(rooms) {
        for (size_t index = 0; index < kCount; ++index) values[index] = kParameters[index].initial;
        mixer.emplace(getSampleRate(), rooms.offered);
        // DPF's own instance may end as the library unloads, when Windows cannot join a thread.
        if (!isDummyInstance()) listener.start();
    }

    Display display() const {
        const char* hint = hasSounded[0] && !hasSounded[1] ? kLeftOnly : "";
        return {rooms.estimate(), listener.status(), listener.words() + ' ' + hint};
    }

  protected:
    const char* getLabel() const override { return DISTRHO_PLUGIN_NAME; }
    const char* getDescription() const override { return "A reverb that listens to a room."; }
    const char* getMaker() const override { return DISTRHO_PLUGIN_BRAND; }
    const char* getLicense() const override { return ""; }
    uint32_t getVersion() const override { return d_version(0, 1, 0); }
    int64_t getUniqueId() const override { return d_cconst('r', 't', 'R', 'v'); }

    void initAudioPort(bool isInput, uint32_t index, AudioPort& port) override {
        const bool isSideChain = index >= 2, isLeft = index % 2 == 0;
        port.hints = isSideChain ? kAudioPortIsSidechain : 0;
        port.groupId = isSideChain ? kSideChainGroup : uint32_t{kPortGroupStereo};
        port.name = isSideChain ? "Side-chain" : isInput ? "Input" : "Output";
        port.symbol = isSideChain ? "side_chain" : isInput ? "in" : "out";
        port.name += isLeft ? " left" : " right";
        port.symbol += isLeft ? "_left" : "_right";
    }

    void initPortGroup(uint32_t, PortGroup& group) override {
        group.name = "Side-chain";
        group.symbol = "side_chain";
    }

    void initParameter(uint32_t index, Parameter& parameter) override {
        const ParameterRow& row = kParameters[index];
        parameter.name = row.name;
        parameter.symbol = row.symbol;
        parameter.unit = row.unit;
        parameter.ranges = {row.initial, row.low, row.high};
        parameter.hints = row.isOutput ? kParameterIsOutput : kParameterIsAutomatable;
        if (row.choices.empty()) return;
        parameter.hints |= kParameterIsInteger;
        auto* choices = new ParameterEnumerationValue[row.choices.size()];  // DPF frees them
        for (size_t n = 0; n < row.choices.size(); ++n) choices[n] = {float(n), row.choices[n]};
        parameter.enumValues.values = choices;
        parameter.enumValues.count = uint8_t(row.choices.size());
        parameter.enumValues.restrictedMode = true;
    }

    float getParameterValue(uint32_t index) const override {
        if (index == kRt) return rooms.rtS;
        return index == kStatus ? float(listener.status()) : values[index].load();
    }

    void setParameterValue(uint32_t index, float value) override {
        if (index >= kCount || std::isnan(value)) return;
        const ParameterRow& row = kParameters[index];
        // A host's own rounding must not turn 0 dB, or a factor of 1, into nearly that.
        const double scale = row.choices.empty() ? 1e4 : 1;
        values[index] = float(std::round(std::clamp(value, row.low, row.high) * scale) / scale);
        if (index == kListen) listener.setListen(choice<Listen>(kListen));
    }

    void initState(uint32_t, State& state) override {
        state.key = "room";
        state.label = "Room";
        state.hints = kStateIsOnlyForDSP;
    }

    String getState(const char*) const override { return String(rooms.text().c_str()); }

    void setState(const char*, const char* text) override {
        if (rooms.text() == text) return;
        listener.cancel();
        rooms.set(text);
    }

    void sampleRateChanged(double rate) override {
        mixer.emplace(rate, rooms.offered);
        rooms.setSampleRate(rate);
    }

    void activate() override { mixer->reset(); }  // a host may call this on the audio thread

    void run(const float** inputs, float** outputs, uint32_t frames) override {
        const Mix mix{gain(kDry), gain(kWet), values[kDistance], values[kRtFactor],
                      choice<Output>(kOutput)};
        const Listen listen = choice<Listen>(kListen);
        for (uint32_t start = 0; start < frames; start += kSlice)
            runSlice(inputs, outputs, start, std::min(kSlice, frames - start), mix, listen);
    }

  private:
    static constexpr uint32_t kSideChainGroup = 0, kSlice = 256;
    static constexpr float kMaxSample = 1000;  // anything larger is a fault, as NaN is

    // An output may share its buffer with any input, so a slice is read whole before it is written.
    void runSlice(const float** inputs, float** outputs, uint32_t start, uint32_t count,
                  const Mix& mix, Listen listen) {
        const auto read = [&](size_t channel, size_t n) {
            const float sample = inputs[channel] ? inputs[channel][start + n] : 0;
            return std::abs(sample) <= kMaxSample ? sample : 0;
        };
        Frame sound[kSlice];
        for (size_t n = 0; n < count; ++n) sound[n] = {read(0, n), read(1, n)};
        for (size_t ear = 0; ear < 2; ++ear)
            if (sound[0][ear] != 0) hasSounded[ear] = true;
        if (listen == Listen::input) listener.hear(sound[0].data(), count, 2, getSampleRate());
        mixer->process(sound, count, mix);
        if (listen == Listen::sideChain) {
            std::array<float, 4> heard[kSlice];
            for (size_t n = 0; n < count; ++n)
                heard[n] = {read(2, n), read(3, n), sound[n][0], sound[n][1]};
            listener.hear(heard[0].data(), count, 4, getSampleRate());
        }
        for (size_t ear = 0; ear < 2; ++ear)
            for (size_t n = 0; n < count; ++n) outputs[ear][start + n] = sound[n][ear];
    }

    float gain(ParameterIndex level) const {
        const float levelDb = values[level];
        return levelDb <= kSilentDb ? 0 : std::pow(10.0f, levelDb / 20);
    }

    template <typename Choice>
    Choice choice(ParameterIndex index) const {
        return static_cast<Choice>(static_cast<int>(values[index]));
    }

    std::array<std::atomic<float>, kCount> values;
    std::array<std::atomic<bool>, 2> hasSounded{};
    RoomStore rooms;
    Listener listener;
    std::optional<Mixer> mixer;
};

Display displayOf(const void* plugin) {
    return static_cast<const ReverbPlugin*>(plugin)->display();
}

}  // namespace rtrest

DISTRHO::Plugin* DISTRHO::createPlugin() { return new rtrest::ReverbPlugin; }
