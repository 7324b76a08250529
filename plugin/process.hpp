// A process with a pipe to its input, and one from its output and its errors. It cannot outlive
// this object. process_posix.cpp and process_windows.cpp implement it.
#pragma once

#include <cstddef>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

namespace rtrest {

// One thread may write, another read, and a third kill, which makes the other two return.
class Process {
  public:
    // Returns nothing if it cannot be started. The calling thread must outlast the process.
    static std::unique_ptr<Process> start(const std::filesystem::path& program,
                                          const std::vector<std::string>& arguments);

    virtual ~Process() = default;
    virtual bool write(const void* bytes, size_t count) = 0;
    virtual void closeInput() = 0;
    virtual size_t read(void* bytes, size_t capacity) = 0;  // returns 0 at the end
    virtual void kill() = 0;
};

// Returns the path of the plug-in's own binary.
std::filesystem::path ownBinary();

// Returns an empty path if the program is not on the PATH.
std::filesystem::path findProgram(const std::string& name);

}  // namespace rtrest
