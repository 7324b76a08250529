# Builds the VST3, LV2 and CLAP. The project's own Makefile first installs what this needs.
DPF_SOURCE ?= /usr/share/dpf
KISSFFT ?= /usr/include/kissfft
OUT ?= ../build/plugin
WORK := $(OUT)-objects
# DPF builds inside its own folder, and needs a patch, so it is copied.
DPF_PATH := $(WORK)/dpf
DPF_TARGET_DIR := $(OUT)
DPF_BUILD_DIR := $(WORK)

NAME := rtrest
SYSTEM := $(if $(findstring mingw,$(shell $(CXX) -dumpmachine)),windows,posix)
FILES_DSP := plugin.cpp process_$(SYSTEM).cpp
FILES_UI := window.cpp
EXTRA_DEPENDENCIES := $(DPF_PATH)/patched
EXTRA_LIBS := -pthread
export FILE_BROWSER_DISABLED := true
# Only the signal processing is worth the optimiser's time. DPF's -ffast-math would hide NaN.
MAKEOVERRIDES += BASE_OPTS=-O0
override BASE_OPTS := -O0

all: vst3 clap $(OUT)/rtrest.lv2/manifest.ttl

include $(DPF_PATH)/patched
-include $(DPF_PATH)/Makefile.plugins.mk

BUILD_CXX_FLAGS += -isystem $(DPF_PATH)/distrho -isystem $(DPF_PATH)/dgl -isystem $(KISSFFT)
$(OBJS_DSP) $(OBJS_UI): BUILD_CXX_FLAGS += -std=gnu++17 -Wconversion -Wshadow
$(WORK)/DistrhoPluginMain_CLAP.cpp.o: BUILD_CXX_FLAGS += -Wno-unused-function
$(WORK)/plugin.cpp.o: BUILD_CXX_FLAGS += -O3 -ffast-math -fno-finite-math-only

$(DPF_PATH)/patched: dpf.patch
	rm -rf $(WORK)
	mkdir -p $(WORK)
	cp -RL $(DPF_SOURCE) $(DPF_PATH)
	patch --silent -d $(DPF_PATH) -p1 <dpf.patch
	touch $@

# The LV2 describes itself, so a cross-build runs it, with RUN=wine.
$(OUT)/rtrest.lv2/manifest.ttl: $(lv2)
	$(CC) $(DPF_PATH)/utils/lv2-ttl-generator/lv2_ttl_generator.c -o $(WORK)/describe$(APP_EXT)
	cd $(@D) && $(RUN) "$(abspath $(WORK))/describe$(APP_EXT)" ./$(<F)

.PHONY: test-host
test-host: $(WORK)/clap_host$(LIB_EXT)
$(WORK)/clap_host$(LIB_EXT): ../tests/plugin/clap_host.cpp
	$(CXX) $< -std=gnu++17 -fPIC -shared $(if $(WINDOWS),-static) -I$(DPF_PATH)/distrho/src -o $@
