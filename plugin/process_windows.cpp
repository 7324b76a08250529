#include <windows.h>

#include "process.hpp"

namespace rtrest {
namespace {

constexpr DWORD kMaxChars = 32768, kPipeBytes = 1 << 16;

void closeHandle(HANDLE& handle) {
    if (handle) CloseHandle(handle);
    handle = nullptr;
}

class WindowsProcess final : public Process {
  public:
    explicit WindowsProcess(std::wstring command) : job(CreateJobObjectW(nullptr, nullptr)) {
        // The job ends the process, and any that it starts, however the host ends.
        JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits{};
        limits.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        SetInformationJobObject(job, JobObjectExtendedLimitInformation, &limits, sizeof(limits));
        HANDLE ends[2] = {};  // the child's input and output
        if (CreatePipe(&ends[0], &input, nullptr, kPipeBytes) &&
            CreatePipe(&output, &ends[1], nullptr, kPipeBytes))
            started = spawn(command, ends);
        for (HANDLE& end : ends) closeHandle(end);
    }

    ~WindowsProcess() override {
        for (HANDLE* handle : {&job, &input, &output}) closeHandle(*handle);
    }

    bool isStarted() const { return started; }

    bool write(const void* bytes, size_t count) override {
        DWORD done = 0;
        return WriteFile(input, bytes, static_cast<DWORD>(count), &done, nullptr);
    }

    void closeInput() override { closeHandle(input); }

    size_t read(void* bytes, size_t capacity) override {
        DWORD done = 0;
        return ReadFile(output, bytes, static_cast<DWORD>(capacity), &done, nullptr) ? done : 0;
    }

    void kill() override { TerminateJobObject(job, 1); }

  private:
    bool spawn(std::wstring& command, HANDLE (&ends)[2]) {
        STARTUPINFOEXW startup{};
        startup.StartupInfo.cb = sizeof(startup);
        startup.StartupInfo.dwFlags = STARTF_USESTDHANDLES;
        startup.StartupInfo.hStdInput = ends[0];
        startup.StartupInfo.hStdOutput = startup.StartupInfo.hStdError = ends[1];
        // It inherits these two handles, and none of the host's.
        for (HANDLE end : ends) SetHandleInformation(end, HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT);
        SIZE_T size = 0;
        InitializeProcThreadAttributeList(nullptr, 2, 0, &size);
        std::vector<char> list(size);
        startup.lpAttributeList = reinterpret_cast<LPPROC_THREAD_ATTRIBUTE_LIST>(list.data());
        InitializeProcThreadAttributeList(startup.lpAttributeList, 2, 0, &size);
        UpdateProcThreadAttribute(startup.lpAttributeList, 0, PROC_THREAD_ATTRIBUTE_HANDLE_LIST,
                                  ends, sizeof(ends), nullptr, nullptr);
        UpdateProcThreadAttribute(startup.lpAttributeList, 0, PROC_THREAD_ATTRIBUTE_JOB_LIST, &job,
                                  sizeof(job), nullptr, nullptr);
        PROCESS_INFORMATION child{};
        const bool isCreated = CreateProcessW(nullptr, command.data(), nullptr, nullptr, TRUE,
                                              CREATE_NO_WINDOW | EXTENDED_STARTUPINFO_PRESENT,
                                              nullptr, nullptr, &startup.StartupInfo, &child);
        DeleteProcThreadAttributeList(startup.lpAttributeList);
        closeHandle(child.hThread);
        closeHandle(child.hProcess);
        return isCreated;
    }

    HANDLE job, input = nullptr, output = nullptr;
    bool started = false;
};

}  // namespace

std::unique_ptr<Process> Process::start(const std::filesystem::path& program,
                                        const std::vector<std::string>& arguments) {
    std::wstring command = L'"' + program.native() + L'"';
    for (const std::string& word : arguments)  // they are plain ASCII, with no spaces
        command += L' ' + std::wstring(word.begin(), word.end());
    auto process = std::make_unique<WindowsProcess>(command);
    return process->isStarted() ? std::move(process) : nullptr;
}

std::filesystem::path ownBinary() {
    HMODULE library = nullptr;
    GetModuleHandleExW(
        GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT,
        reinterpret_cast<LPCWSTR>(ownBinary), &library);
    std::wstring path(kMaxChars, 0);
    return path.substr(0, GetModuleFileNameW(library, path.data(), kMaxChars));
}

std::filesystem::path findProgram(const std::string& name) {
    std::wstring folders(kMaxChars, 0), found(kMaxChars, 0);
    if (!GetEnvironmentVariableW(L"PATH", folders.data(), kMaxChars)) return {};
    return found.substr(0, SearchPathW(folders.c_str(), std::filesystem::path(name).c_str(),
                                       L".exe", kMaxChars, found.data(), nullptr));
}

}  // namespace rtrest
