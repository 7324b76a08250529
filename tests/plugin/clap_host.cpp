// A CLAP host for one plug-in, which hosts.py drives through ctypes.
//
// If it is preloaded on Linux, it also counts each call that allocates, locks or waits.

#include <algorithm>
#include <cstring>
#include <string>
#include <vector>

#include "clap/entry.h"
#include "clap/ext/params.h"
#include "clap/ext/state.h"
#include "clap/plugin-factory.h"

namespace {

#ifdef __linux__
__attribute__((tls_model("initial-exec")))
#endif
thread_local long forbiddenCalls = 0;

struct Instance {
    const clap_plugin_t* plugin;
    std::vector<clap_event_param_value_t> changes = {};
    std::string state = {};

    template <typename Extension>
    const Extension& extension(const char* id) {
        return *static_cast<const Extension*>(plugin->get_extension(plugin, id));
    }
};

void ignore(const clap_host_t*) {}
const void* noExtension(const clap_host_t*, const char*) { return nullptr; }
const clap_host_t host{CLAP_VERSION, nullptr,     "tests", "",     "",
                       "1",          noExtension, ignore,  ignore, ignore};

}  // namespace

extern "C" {

Instance* host_open(const clap_plugin_entry_t* entry, const char* path, double rate) {
    entry->init(path);
    auto factory =
        static_cast<const clap_plugin_factory_t*>(entry->get_factory(CLAP_PLUGIN_FACTORY_ID));
    auto plugin =
        factory->create_plugin(factory, &host, factory->get_plugin_descriptor(factory, 0)->id);
    plugin->init(plugin);
    plugin->activate(plugin, rate, 1, 1 << 20);
    plugin->start_processing(plugin);
    return new Instance{plugin};
}

void host_close(Instance* self) {
    self->plugin->stop_processing(self->plugin);
    self->plugin->deactivate(self->plugin);
    self->plugin->destroy(self->plugin);
    delete self;
}

void host_set(Instance* self, clap_id index, double value) {
    const clap_event_header_t header{sizeof(clap_event_param_value_t), 0, 0, CLAP_EVENT_PARAM_VALUE,
                                     0};
    self->changes.push_back({header, index, nullptr, -1, -1, -1, -1, value});
}

double host_get(Instance* self, clap_id index) {
    double value = 0;
    self->extension<clap_plugin_params_t>(CLAP_EXT_PARAMS).get_value(self->plugin, index, &value);
    return value;
}

// The next three return the calls that the plug-in made which an audio thread must not make.

long host_reset(Instance* self) {
    const long before = forbiddenCalls;
    self->plugin->reset(self->plugin);
    return forbiddenCalls - before;
}

// `audio` is four channels × frames: the input, which the output replaces, and the side-chain.
long host_process(Instance* self, float* audio, uint32_t frames, uint32_t block) {
    const clap_input_events_t changes{
        self,
        [](const clap_input_events_t* list) {
            return uint32_t(static_cast<Instance*>(list->ctx)->changes.size());
        },
        [](const clap_input_events_t* list, uint32_t index) -> const clap_event_header_t* {
            return &static_cast<Instance*>(list->ctx)->changes[index].header;
        }};
    const clap_output_events_t ignored{
        nullptr, [](const clap_output_events_t*, const clap_event_header_t*) { return true; }};
    const long before = forbiddenCalls;
    for (uint32_t start = 0; start == 0 || start < frames; start += block) {
        float* channels[4];
        for (size_t n = 0; n < 4; ++n) channels[n] = audio + n * frames + start;
        clap_audio_buffer_t buses[2] = {{channels, nullptr, 2, 0, 0},
                                        {channels + 2, nullptr, 2, 0, 0}};
        const clap_process_t call{
            -1, std::min(block, frames - start), nullptr, buses, buses, 2, 1, &changes, &ignored};
        self->plugin->process(self->plugin, &call);
        self->changes.clear();
    }
    return forbiddenCalls - before;
}

long host_load(Instance* self, const char* bytes, size_t size) {
    std::string_view rest(bytes, size);
    const clap_istream_t stream{&rest, [](const clap_istream_t* from, void* to, uint64_t wanted) {
                                    auto& left = *static_cast<std::string_view*>(from->ctx);
                                    const size_t count = left.copy(static_cast<char*>(to), wanted);
                                    left.remove_prefix(count);
                                    return int64_t(count);
                                }};
    const long before = forbiddenCalls;
    self->extension<clap_plugin_state_t>(CLAP_EXT_STATE).load(self->plugin, &stream);
    return forbiddenCalls - before;
}

const char* host_save(Instance* self, size_t* size) {
    self->state.clear();
    const clap_ostream_t stream{
        &self->state, [](const clap_ostream_t* to, const void* bytes, uint64_t count) {
            static_cast<std::string*>(to->ctx)->append(static_cast<const char*>(bytes), count);
            return int64_t(count);
        }};
    self->extension<clap_plugin_state_t>(CLAP_EXT_STATE).save(self->plugin, &stream);
    *size = self->state.size();
    return self->state.data();
}

}  // extern "C"

#ifdef __linux__
#include <dlfcn.h>

// Each stands in for the C library's function, counts, and passes six words on to the real one.
#define COUNT(name, real)                                                            \
    extern "C" long counted_##name(long, long, long, long, long, long) asm(#name);   \
    extern "C" long counted_##name(long a, long b, long c, long d, long e, long f) { \
        ++forbiddenCalls;                                                            \
        return reinterpret_cast<decltype(&counted_##name)>(real)(a, b, c, d, e, f);  \
    }
// dlsym itself may allocate, so the allocator is called by glibc's second names.
#define COUNT_ALLOCATOR(name)        \
    extern "C" void __libc_##name(); \
    COUNT(name, __libc_##name)
#define COUNT_CALL(name) COUNT(name, dlsym(RTLD_NEXT, #name))

COUNT_ALLOCATOR(malloc)
COUNT_ALLOCATOR(calloc)
COUNT_ALLOCATOR(realloc)
COUNT_ALLOCATOR(free)
COUNT_CALL(aligned_alloc)
COUNT_CALL(posix_memalign)
COUNT_CALL(mmap)
COUNT_CALL(pthread_mutex_lock)
COUNT_CALL(pthread_cond_signal)
COUNT_CALL(pthread_cond_broadcast)
COUNT_CALL(pthread_create)
COUNT_CALL(pthread_join)
COUNT_CALL(nanosleep)
COUNT_CALL(sched_yield)
COUNT_CALL(syscall)
COUNT_CALL(read)
COUNT_CALL(write)
#endif
