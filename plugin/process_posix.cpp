#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#include <sys/syscall.h>
#endif

#include <cerrno>
#include <cstdlib>
#include <sstream>

#include "process.hpp"

namespace rtrest {
namespace {

template <typename Call>
auto uninterrupted(Call call) {
    auto result = call();
    while (result < 0 && errno == EINTR) result = call();
    return result;
}

// Runs between vfork and exec, so it makes only system calls.
[[noreturn]] void becomeChild(char* const* command, int input, int output, int fileLimit) {
    setpgid(0, 0);  // so that `kill` reaches what a wrapper script starts, too
    dup2(input, STDIN_FILENO);
    dup2(output, STDOUT_FILENO);
    dup2(output, STDERR_FILENO);
#ifdef __linux__
    prctl(PR_SET_PDEATHSIG, SIGKILL);  // a frozen child would not notice that its pipes are closed
    if (syscall(SYS_close_range, 3, ~0U, 0) == 0) fileLimit = 0;
#endif
    for (int file = 3; file < fileLimit; ++file) close(file);  // the host's devices and ports
    execv(command[0], command);
    _exit(127);
}

// Unlike fork, vfork does not make the host's audio thread fault on all its pages.
pid_t spawn(char* const* command, int input, int output) {
    const int fileLimit = getdtablesize();
    const pid_t pid = vfork();
    if (pid == 0) becomeChild(command, input, output, fileLimit);
    return pid;
}

class PosixProcess final : public Process {
  public:
    explicit PosixProcess(char* const* command) {
        if (pipe(input) != 0 || pipe(output) != 0) return;
        for (const int file : {input[0], input[1], output[0], output[1]})
            fcntl(file, F_SETFD, FD_CLOEXEC);
#ifdef F_SETNOSIGPIPE
        fcntl(input[1], F_SETNOSIGPIPE, 1);
#endif
        pid = spawn(command, input[0], output[1]);
        closeFile(input[0]);
        closeFile(output[1]);
    }

    ~PosixProcess() override {
        kill();
        if (isStarted()) uninterrupted([this] { return waitpid(pid, nullptr, 0); });
        for (int* file : {&input[0], &input[1], &output[0], &output[1]}) closeFile(*file);
    }

    bool isStarted() const { return pid > 0; }

    bool write(const void* bytes, size_t count) override {
        sigset_t brokenPipe;  // the signal would end the host
        sigemptyset(&brokenPipe);
        sigaddset(&brokenPipe, SIGPIPE);
        pthread_sigmask(SIG_BLOCK, &brokenPipe, nullptr);
        for (auto rest = static_cast<const char*>(bytes); count > 0;) {
            const ssize_t done = uninterrupted([&] { return ::write(input[1], rest, count); });
            if (done < 0) return false;
            rest += done;
            count -= static_cast<size_t>(done);
        }
        return true;
    }

    void closeInput() override { closeFile(input[1]); }

    size_t read(void* bytes, size_t capacity) override {
        const ssize_t done = uninterrupted([&] { return ::read(output[0], bytes, capacity); });
        return done < 0 ? 0 : static_cast<size_t>(done);
    }

    void kill() override {
        if (isStarted()) ::kill(-pid, SIGKILL);
    }

  private:
    static void closeFile(int& file) {
        if (file >= 0) close(file);
        file = -1;
    }

    int input[2] = {-1, -1}, output[2] = {-1, -1};
    pid_t pid = -1;
};

}  // namespace

std::unique_ptr<Process> Process::start(const std::filesystem::path& program,
                                        const std::vector<std::string>& arguments) {
    std::vector<char*> command{const_cast<char*>(program.c_str())};
    for (const std::string& word : arguments) command.push_back(const_cast<char*>(word.c_str()));
    command.push_back(nullptr);
    auto process = std::make_unique<PosixProcess>(command.data());
    return process->isStarted() ? std::move(process) : nullptr;
}

std::filesystem::path ownBinary() {
    Dl_info library;
    return dladdr(reinterpret_cast<void*>(ownBinary), &library) ? library.dli_fname : "";
}

std::filesystem::path findProgram(const std::string& name) {
    const char* path = std::getenv("PATH");
    std::istringstream folders(path ? path : "");
    for (std::string folder; std::getline(folders, folder, ':');)
        if (access((folder + '/' + name).c_str(), X_OK) == 0) return folder + '/' + name;
    return {};
}

}  // namespace rtrest
