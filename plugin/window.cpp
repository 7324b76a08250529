// The window: the RT, its octaves and the status above, and a row for each control below.

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <optional>

#include "DistrhoUI.hpp"
#include "parameters.hpp"

namespace rtrest {
namespace {

const Color kBackground(24, 27, 32), kPanel(46, 51, 60), kText(232, 235, 240);
const Color kFaint(150, 158, 170), kAccent(74, 163, 223), kProblem(245, 176, 65);

constexpr float kWidth = DISTRHO_UI_DEFAULT_WIDTH, kMargin = 16;
constexpr std::array<const char*, 7> kOctaveNames{"125", "250", "500", "1k", "2k", "4k", "8k"};
// The controls, in reading order, in two columns.
constexpr std::array<ParameterIndex, 6> kControls{kListen,   kOutput, kDry,
                                                  kDistance, kWet,    kRtFactor};

struct Box {
    float x, y, width, height;
};

Box controlBox(size_t place) {
    const float width = (kWidth - 3 * kMargin) / 2;
    return {kMargin + float(place % 2) * (width + kMargin), 206 + float(place / 2) * 46, width, 22};
}

template <typename... Numbers>
std::string formatted(const char* format, Numbers... numbers) {
    char text[64];
    std::snprintf(text, sizeof(text), format, double{numbers}...);
    return text;
}

}  // namespace

class ReverbWindow final : public DISTRHO::UI {
  public:
    ReverbWindow() : UI(DISTRHO_UI_DEFAULT_WIDTH, DISTRHO_UI_DEFAULT_HEIGHT, true) {
        loadSharedResources();
        for (size_t index = 0; index < kCount; ++index) values[index] = kParameters[index].initial;
    }

  protected:
    void parameterChanged(uint32_t index, float value) override {
        values[index] = value;
        repaint();
    }

    void stateChanged(const char*, const char*) override {}

    void uiIdle() override {
        const Display fresh = displayOf(getPluginInstancePointer());
        if (fresh.fields() == shown.fields()) return;
        shown = fresh;
        repaint();
    }

    void onNanoDisplay() override {
        fontFace(NANOVG_DEJAVU_SANS_TTF);
        fillBox({0, 0, kWidth, DISTRHO_UI_DEFAULT_HEIGHT}, kBackground);
        drawRt();
        drawOctaves();
        drawStatus();
        for (size_t place = 0; place < kControls.size(); ++place) drawControl(place);
    }

    // A right click puts a control back to its default.
    bool onMouse(const MouseEvent& event) override {
        if (dragged) editParameter(kControls[*dragged], false);
        dragged.reset();
        for (size_t place = 0; event.press && place < kControls.size(); ++place) {
            const Box box = controlBox(place);
            if (!Rectangle<double>(box.x, box.y, box.width, box.height).contains(event.pos))
                continue;
            editParameter(kControls[place], true);
            dragged = place;
            if (event.button == 1)
                drag(event.pos.getX());
            else
                change(kControls[place], kParameters[kControls[place]].initial);
        }
        return dragged.has_value();
    }

    bool onMotion(const MotionEvent& event) override {
        if (dragged && kParameters[kControls[*dragged]].choices.empty()) drag(event.pos.getX());
        return dragged.has_value();
    }

  private:
    void drag(double x) {
        const Box box = controlBox(*dragged);
        const ParameterRow& row = kParameters[kControls[*dragged]];
        const float share = std::clamp((float(x) - box.x) / box.width, 0.0f, 1.0f);
        const float chosen = std::min(std::floor(share * float(row.choices.size())), row.high);
        change(kControls[*dragged],
               row.choices.empty() ? row.low + share * (row.high - row.low) : chosen);
    }

    void change(ParameterIndex index, float value) {
        setParameterValue(index, value);
        parameterChanged(index, value);
    }

    void drawRt() {
        const Estimate& estimate = shown.estimate;
        write(kMargin, 24, "Reverberation time", 14, kFaint);
        write(kMargin, 62, estimate.rtS ? formatted("%.2f s", estimate.rtS) : "–", 46, kText);
        if (estimate.highS)
            write(kMargin, 102,
                  formatted("90%% interval %.2f to %.2f s", estimate.lowS, estimate.highS), 14,
                  kFaint);
    }

    void drawOctaves() {
        const auto& timesS = shown.estimate.octavesS;
        const float longestS = *std::max_element(timesS.begin(), timesS.end());
        for (size_t n = 0; n < timesS.size(); ++n) {
            const float x = controlBox(1).x + 37 * float(n), floor = 92;
            const float height = timesS[n] ? 60 * timesS[n] / longestS : 0;
            fillBox({x + 3, floor - height, 28, height}, kAccent);
            write(x + 17, floor - height - 9, timesS[n] ? formatted("%.2f", timesS[n]) : "–", 12,
                  kText, ALIGN_CENTER);
            write(x + 17, floor + 10, kOctaveNames[n], 12, kFaint, ALIGN_CENTER);
        }
    }

    void drawStatus() {
        const bool isTrouble = isProblem(shown.status);
        const std::string sentence = kStatusWords[size_t(shown.status)].sentence;
        fontSize(14);
        fillColor(isTrouble ? kProblem : kText);
        textAlign(ALIGN_LEFT | ALIGN_TOP);
        textBox(kMargin, 126, kWidth - 2 * kMargin,
                (isTrouble ? sentence : sentence + ' ' + shown.detail).c_str(), nullptr);
    }

    void drawControl(size_t place) {
        const Box box = controlBox(place);
        const ParameterRow& row = kParameters[kControls[place]];
        const float value = values[kControls[place]], middle = box.y + box.height / 2;
        write(box.x, box.y - 10, row.name, 13, kFaint);
        for (size_t n = 0; n < row.choices.size(); ++n) {
            const float width = box.width / float(row.choices.size()), x = box.x + float(n) * width;
            const bool isChosen = std::lround(value) == long(n);
            fillBox({x, box.y, width - 2, box.height}, isChosen ? kAccent : kPanel);
            write(x + width / 2, middle, row.choices[n], 13, isChosen ? kBackground : kText,
                  ALIGN_CENTER);
        }
        if (!row.choices.empty()) return;
        const float share = (value - row.low) / (row.high - row.low);
        fillBox({box.x, middle - 3, box.width, 6}, kPanel);
        fillBox({box.x + share * (box.width - 8), box.y + 2, 8, box.height - 4}, kAccent);
        const std::string text = formatted(*row.unit ? "%.1f dB" : "× %.2f", value);
        write(box.x + box.width, box.y - 10, value <= kSilentDb ? "off" : text, 13, kText,
              ALIGN_RIGHT);
    }

    void fillBox(const Box& box, const Color& color) {
        beginPath();
        rect(box.x, box.y, box.width, box.height);
        fillColor(color);
        fill();
    }

    void write(float x, float y, const std::string& words, float size, const Color& color,
               Align align = ALIGN_LEFT) {
        fontSize(size);
        fillColor(color);
        textAlign(align | ALIGN_MIDDLE);
        text(x, y, words.c_str(), nullptr);
    }

    Display shown;
    std::array<float, kCount> values{};
    std::optional<size_t> dragged;  // the place of the control that the mouse holds
};

}  // namespace rtrest

DISTRHO::UI* DISTRHO::createUI() { return new rtrest::ReverbWindow; }
