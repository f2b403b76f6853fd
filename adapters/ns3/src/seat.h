// The C kit's handle, with errors made fatal and times converted.
#pragma once

#include <ns3/nstime.h>
#include <simplane.h>

#include <cstdio>
#include <cstdlib>
#include <iostream>
#include <string>

namespace simplane {

struct Seat {
    simplane_federate* handle = nullptr;
    // Picoseconds in a step of ns-3's clock.
    uint64_t tick = 1;

    [[noreturn]] void Fail(const std::string& cause) const {
        simplane_fail(handle, cause.c_str());
        Exit(cause);
    }

    int Check(int result) const {
        if (result == SIMPLANE_ERROR) Fail(simplane_error());
        return result;
    }

    // ns-3 can count further than a run can last.
    uint64_t Picoseconds(uint64_t steps) const {
        return steps > SIMPLANE_NEVER / tick ? SIMPLANE_NEVER : steps * tick;
    }

    // Rounds up, as the backplane rounds arrivals.
    ns3::Time Time(uint64_t ps) const { return ns3::TimeStep(ps / tick + (ps % tick != 0)); }

private:
    // Destructors would run in the middle of an event.
    [[noreturn]] static void Exit(const std::string& cause) {
        std::cout.flush();
        std::cerr << "error: " << cause << std::endl;
        std::fflush(nullptr);
        std::_Exit(1);
    }
};

}  // namespace simplane
