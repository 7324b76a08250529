// What DPF must know at compile time. Projects refer to the plug-in by these names, so they stay.
#pragma once

#define DISTRHO_PLUGIN_NAME "rtrest"
#define DISTRHO_PLUGIN_BRAND "rtrest"
#define DISTRHO_PLUGIN_URI "urn:rtrest:reverb"
#define DISTRHO_PLUGIN_CLAP_ID "rtrest.reverb"

#define DISTRHO_PLUGIN_LV2_CATEGORY "lv2:ReverbPlugin"
#define DISTRHO_PLUGIN_VST3_CATEGORIES "Fx|Reverb"
#define DISTRHO_PLUGIN_CLAP_FEATURES "audio-effect", "reverb", "stereo"

#define DISTRHO_PLUGIN_NUM_INPUTS 4  // the last two are the side-chain
#define DISTRHO_PLUGIN_NUM_OUTPUTS 2
#define DISTRHO_PLUGIN_IS_RT_SAFE 1
#define DISTRHO_PLUGIN_WANT_STATE 1
#define DISTRHO_PLUGIN_WANT_FULL_STATE 1

#define DISTRHO_PLUGIN_HAS_UI 1
#define DISTRHO_PLUGIN_WANT_DIRECT_ACCESS 1  // parameters cannot carry the status in words
#define DISTRHO_UI_USE_NANOVG 1
#define DISTRHO_UI_FILE_BROWSER 0
#define DISTRHO_UI_DEFAULT_WIDTH 560
#define DISTRHO_UI_DEFAULT_HEIGHT 340
