// One run of `rtrest plugin serve`. rtrest/plugin/pipe.py describes the protocol.
#pragma once

#include <chrono>
#include <fstream>
#include <thread>
#include <utility>

#include "backlog.hpp"
#include "process.hpp"
#include "room_store.hpp"

namespace rtrest {

constexpr std::string_view kGreeting = "rtrest-plugin ", kPipeVersion = "1";
constexpr std::chrono::milliseconds kTick{10};

// Sends the backlog, and puts the rooms that come back into the store. Its destructor kills it.
class Child {
  public:
    Child(Backlog& audio, RoomStore& store)
        : backlog(audio), rooms(store), supervisor(&Child::supervise, this) {}

    ~Child() {
        mustStop = true;
        supervisor.join();
    }

    bool hasEnded() const { return ended; }

    // Returns how it has ended. If all went well, that is Status::holding.
    Status outcome() const { return outcomeSoFar; }

    bool isSlow() const { return silentTicks.load() * kTick > kSlow; }

    std::string words() const {
        const std::lock_guard lock(mutex);
        return latestWords;
    }

  private:
    // Silence is counted in ticks, so the time that the computer sleeps is not held against it.
    static constexpr std::chrono::seconds kSlow{3}, kFrozen{60};
    static constexpr size_t kMaxLine = 1 << 28;

    // Prefers the Python that `rtrest plugin install` has recorded to the PATH.
    static std::unique_ptr<Process> startRtrest() {
        std::string recorded;
        std::getline(std::ifstream(ownBinary().replace_filename("rtrest-python.txt")), recorded);
        try {
            const auto python = std::filesystem::u8path(recorded);
            if (exists(python))
                return Process::start(python, {"-P", "-m", "rtrest", "plugin", "serve"});
        } catch (const std::filesystem::filesystem_error&) {  // the record is of no use
        }
        const std::filesystem::path program = findProgram("rtrest");
        return program.empty() ? nullptr : Process::start(program, {"plugin", "serve"});
    }

    void supervise() {
        if (const std::unique_ptr<Process> process = startRtrest()) {
            outcomeSoFar = Status::otherVersion;  // until it has greeted
            std::thread reader([&] { receive(*process); }), writer([&] { send(*process); });
            while (!mustStop && ++silentTicks * kTick < kFrozen) std::this_thread::sleep_for(kTick);
            if (!mustStop.exchange(true)) outcomeSoFar = Status::stopped;
            process->kill();
            reader.join();
            writer.join();
        }
        ended = true;
    }

    void send(Process& process) {
        while (!mustStop) {
            const bool isGrowing = backlog.isGrowing;  // read first, so that no packet is left
            const Words packets = backlog.pop();
            if (!packets.empty()) {
                if (!process.write(packets.data(), 4 * packets.size())) break;
            } else if (isGrowing) {
                std::this_thread::sleep_for(kTick);
            } else {
                break;
            }
        }
        process.closeInput();
    }

    void receive(Process& process) {
        std::string line, bytes(1 << 16, 0);
        while (!mustStop && line.size() < kMaxLine) {
            const size_t count = process.read(bytes.data(), bytes.size());
            if (count == 0) break;
            for (const char byte : std::string_view(bytes.data(), count))
                if (byte == '\n')
                    obey(std::exchange(line, {}));
                else
                    line += byte;
        }
        mustStop = true;
    }

    // Lines before the greeting may be Python's own warnings, and are skipped.
    void obey(const std::string& line) {
        silentTicks = 0;
        if (mustStop) return;
        if (outcomeSoFar == Status::otherVersion) {
            if (!startsWith(line, kGreeting)) return;
            if (line.substr(kGreeting.size()) == kPipeVersion)
                outcomeSoFar = Status::stopped;  // until it says that it is done
            else
                mustStop = true;
        } else if (startsWith(line, kRoomPrefix) || line == "dry") {
            rooms.set(line == "dry" ? "" : line);
        } else if (constexpr std::string_view status = "status "; startsWith(line, status)) {
            const std::lock_guard lock(mutex);
            latestWords = line.substr(status.size());
        } else if (line == "done") {
            outcomeSoFar = Status::holding;
            mustStop = true;
        }
    }

    Backlog& backlog;
    RoomStore& rooms;
    std::atomic<bool> mustStop{false}, ended{false};
    std::atomic<Status> outcomeSoFar{Status::missing};
    std::atomic<int> silentTicks{0};
    mutable std::mutex mutex;
    std::string latestWords;
    std::thread supervisor;  // last, so that it starts when the rest is ready
};

}  // namespace rtrest
