#include "engine.h"

#include <ns3/simulator.h>

#include <algorithm>

namespace simplane {
using namespace ns3;

TypeId Engine::GetTypeId() {
    static TypeId id = TypeId("simplane::Engine").SetParent<SimulatorImpl>();
    return id;
}

void Engine::Run() {
    stopped = false;
    if (!finished) hooks.start();
    while (!stopped && !finished) {
        uint64_t next = NextPicoseconds();
        if (arrival && arrival->time_ps < next) {
            DeliverArrival();
        } else if (next < until) {
            RunEvent();
        } else {
            // An empty queue means idle, not finished: a packet may still come.
            Request(next);
        }
    }
}

// Cancelled events are dropped first, since each would cost a grant. TCP cancels one on every ACK.
uint64_t Engine::NextPicoseconds() {
    while (!events->IsEmpty()) {
        Scheduler::Event first = events->PeekNext();
        if (!first.impl->IsCancelled()) return seat.Picoseconds(first.key.m_ts);
        events->RemoveNext().impl->Unref();
    }
    return SIMPLANE_NEVER;
}

void Engine::RunEvent() {
    Scheduler::Event event = events->RemoveNext();
    now = event.key.m_ts;
    context = event.key.m_context;
    lastUid = event.key.m_uid;
    ++count;
    event.impl->Invoke();
    event.impl->Unref();
}

void Engine::DeliverArrival() {
    now = arrival->time_ps / seat.tick;
    context = hooks.context(*arrival);
    // All that was scheduled up to now has run, and what the packet causes has not.
    lastUid = nextUid - 1;
    ++count;
    hooks.deliver(*arrival);
    seat.Check(simplane_receive(seat.handle, &arrival));
}

void Engine::Request(uint64_t next) {
    const simplane_grant* grant;
    finished = !seat.Check(simplane_request(seat.handle, next, &grant));
    until = grant->until_ps;
    if (!finished) {
        seat.Check(simplane_receive(seat.handle, &arrival));
    } else if (until / seat.tick > now) {
        now = until / seat.tick;
        lastUid = EventId::UID::INVALID;
    }
}

EventId Engine::Insert(uint32_t where, const Time& delay, EventImpl* event) {
    if (delay.IsStrictlyNegative()) seat.Fail("ns-3 scheduled an event in the past");
    Scheduler::EventKey key{now + delay.GetTimeStep(), nextUid++, where};
    events->Insert({event, key});
    return EventId(event, key.m_ts, key.m_context, key.m_uid);
}

EventId Engine::Schedule(const Time& delay, EventImpl* event) { return Insert(context, delay, event); }

void Engine::ScheduleWithContext(uint32_t where, const Time& delay, EventImpl* event) {
    Insert(where, delay, event);
}

EventId Engine::ScheduleNow(EventImpl* event) { return Insert(context, TimeStep(0), event); }

void Engine::Stop(const Time& delay) {
    Simulator::Schedule(delay, [this] { stopped = true; });
}

EventId Engine::ScheduleDestroy(EventImpl* event) {
    return atDestroy.emplace_back(Ptr<EventImpl>(event, false), now, UINT32_MAX, EventId::UID::DESTROY);
}

void Engine::Remove(const EventId& id) {
    if (IsExpired(id)) return;
    id.PeekEventImpl()->Cancel();
    if (id.GetUid() == EventId::UID::DESTROY) {
        atDestroy.remove(id);
    } else {
        events->Remove({id.PeekEventImpl(), {id.GetTs(), id.GetUid(), id.GetContext()}});
        id.PeekEventImpl()->Unref();
    }
}

void Engine::Cancel(const EventId& id) {
    if (!IsExpired(id)) id.PeekEventImpl()->Cancel();
}

bool Engine::IsExpired(const EventId& id) const {
    if (!id.PeekEventImpl() || id.PeekEventImpl()->IsCancelled()) return true;
    if (id.GetUid() == EventId::UID::DESTROY)
        return std::find(atDestroy.begin(), atDestroy.end(), id) == atDestroy.end();
    return id.GetTs() < now || (id.GetTs() == now && id.GetUid() <= lastUid);
}

Time Engine::GetDelayLeft(const EventId& id) const { return TimeStep(IsExpired(id) ? 0 : id.GetTs() - now); }

void Engine::SetScheduler(ObjectFactory factory) {
    Ptr<Scheduler> fresh = factory.Create<Scheduler>();
    while (events && !events->IsEmpty()) fresh->Insert(events->RemoveNext());
    events = fresh;
}

void Engine::Destroy() {
    while (!atDestroy.empty()) {
        Ptr<EventImpl> event = atDestroy.front().PeekEventImpl();
        atDestroy.pop_front();
        if (!event->IsCancelled()) event->Invoke();
    }
}

void Engine::DoDispose() {
    while (events && !events->IsEmpty()) events->RemoveNext().impl->Unref();
    SimulatorImpl::DoDispose();
}

}  // namespace simplane
