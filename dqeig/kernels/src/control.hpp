// What a long kernel needs from its caller: a thread limit, and a way to report and be stopped.
#pragma once

#include <algorithm>
#include <utility>

#include "pool.hpp"

namespace dqeig {

class Control {
  public:
    // Gets the share of the work that is done, on the calling thread. It stops the kernel by
    // throwing.
    using Checkpoint = std::function<void(double)>;

    explicit Control(int threads, Checkpoint checkpoint = {})
        : threads_(std::max(1, threads)), checkpoint_(std::move(checkpoint)) {}

    // The number of threads worth using, if each should get `least` of the `work`.
    [[nodiscard]] Index threads_for(double work, double least) const {
        return static_cast<Index>(std::clamp(work / least, 1.0, static_cast<double>(threads_)));
    }

    void set_done(Index done, Index total) {
        done_.store(static_cast<double>(done) / static_cast<double>(total),
                    std::memory_order_relaxed);
    }

    // Any thread may call this. It throws if the work is to stop.
    void poll() {
        if (failed_.load(std::memory_order_relaxed)) {
            throw Abandoned{};
        }
        if (checkpoint_ && std::this_thread::get_id() == caller_ && Clock::now() > due_) {
            checkpoint_(done_.load(std::memory_order_relaxed));
            due_ = Clock::now() + interval;
        }
    }

    // Runs task(0) to task(count - 1) on up to `threads` threads, and rethrows the first failure.
    template <class Task> void parallel(Index count, Index threads, const Task& task) {
        if (count <= 1 || threads <= 1) {
            for (Index i = 0; i < count; ++i) {
                task(i);
            }
            return;
        }
        Pool::shared().run(
            count, static_cast<int>(std::min(count, threads)),
            [&](Index i) { guarded([&] { task(i); }); }, [&] { guarded([&] { poll(); }); });
        if (failure_) {
            std::rethrow_exception(failure_);
        }
    }

  private:
    struct Abandoned : std::exception {};
    static constexpr std::chrono::milliseconds interval{100};

    template <class Work> void guarded(const Work& work) {
        try {
            if (!failed_.load(std::memory_order_relaxed)) {
                work();
            }
        } catch (const std::exception&) {
            if (!failed_.exchange(true)) {
                failure_ = std::current_exception();
            }
        }
    }

    int threads_;
    Checkpoint checkpoint_;
    std::thread::id caller_ = std::this_thread::get_id();
    Clock::time_point due_ = Clock::now() + interval;
    std::atomic<double> done_{0};
    std::atomic<bool> failed_{false};
    std::exception_ptr failure_;
};

} // namespace dqeig
