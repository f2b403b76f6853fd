// ns-3's event loop, under the run's time management.
#pragma once

#include <ns3/scheduler.h>
#include <ns3/simulator-impl.h>

#include <functional>
#include <list>

#include "seat.h"

namespace simplane {

// Arrivals never enter ns-3's queue, whose ties go by order of insertion and so would depend on
// where grants end. One is delivered when every own event up to and at its time has run.
class Engine : public ns3::SimulatorImpl {
public:
    // What the engine needs of the network.
    struct Hooks {
        // Called as Run begins.
        std::function<void()> start;
        // The ns-3 node in whose context a packet arrives.
        std::function<uint32_t(const simplane_packet&)> context;
        std::function<void(const simplane_packet&)> deliver;
    };

    static ns3::TypeId GetTypeId();
    Engine(Seat seat, Hooks hooks) : seat(seat), hooks(std::move(hooks)) {}
    // The federate has left, so nothing more can run.
    void Detach() { finished = true; }
    bool HasRun() const { return finished || stopped; }

    void Run() override;
    void Destroy() override;
    bool IsFinished() const override { return finished || stopped; }
    void Stop() override { stopped = true; }
    void Stop(const ns3::Time& delay) override;
    ns3::EventId Schedule(const ns3::Time& delay, ns3::EventImpl* event) override;
    void ScheduleWithContext(uint32_t where, const ns3::Time& delay, ns3::EventImpl* event) override;
    ns3::EventId ScheduleNow(ns3::EventImpl* event) override;
    ns3::EventId ScheduleDestroy(ns3::EventImpl* event) override;
    void Remove(const ns3::EventId& id) override;
    void Cancel(const ns3::EventId& id) override;
    bool IsExpired(const ns3::EventId& id) const override;
    ns3::Time Now() const override { return ns3::TimeStep(now); }
    ns3::Time GetDelayLeft(const ns3::EventId& id) const override;
    ns3::Time GetMaximumSimulationTime() const override { return ns3::TimeStep(INT64_MAX); }
    void SetScheduler(ns3::ObjectFactory factory) override;
    uint32_t GetSystemId() const override { return 0; }
    uint32_t GetContext() const override { return context; }
    uint64_t GetEventCount() const override { return count; }

private:
    void DoDispose() override;
    ns3::EventId Insert(uint32_t where, const ns3::Time& delay, ns3::EventImpl* event);
    uint64_t NextPicoseconds();
    void RunEvent();
    void DeliverArrival();
    void Request(uint64_t next);

    Seat seat;
    Hooks hooks;
    ns3::Ptr<ns3::Scheduler> events;
    std::list<ns3::EventId> atDestroy;
    // The grant's bound, in picoseconds, and its first packet that is still to be delivered.
    uint64_t until = 0;
    const simplane_packet* arrival = nullptr;
    uint64_t now = 0;
    uint64_t count = 0;
    uint32_t context = UINT32_MAX;
    uint32_t nextUid = ns3::EventId::UID::VALID;
    // The last event run at `now`.
    uint32_t lastUid = ns3::EventId::UID::INVALID;
    bool stopped = false;
    bool finished = false;
};

}  // namespace simplane
