// Routes to the scenario's addresses, by fewest hops over whatever channels ns-3 has.
//
// Every device on a channel is taken to reach every other. Packets for addresses of the program's
// own are left to its own routing; none of ns-3's protocols sees one for a scenario's address.
#pragma once

#include <ns3/ipv4-route.h>
#include <ns3/net-device.h>
#include <ns3/node.h>

#include <map>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "seat.h"

namespace simplane {

class Routes {
public:
    // The scenario's `address` is on `node`, or behind its device `up` if the stack is split there.
    void AddHost(uint32_t address, ns3::Ptr<ns3::Node> node, ns3::Ptr<ns3::NetDevice> up);
    // Packets for the outside can leave by `device`. Gives the exit's number.
    size_t AddExit(ns3::Ptr<ns3::NetDevice> device);
    void Prefer(uint32_t network, uint32_t mask, size_t exit);
    // Reads the topology as it now is, and puts these routes first on every node.
    void Install(const Seat& seat);

    // Whether a packet for `destination` is for these routes to forward.
    bool Covers(ns3::Ipv4Address destination) const;
    // Null if there is no way, or the packet has arrived.
    ns3::Ptr<ns3::Ipv4Route> Find(uint32_t node, ns3::Ipv4Address destination);

private:
    // A device with its node's number, and its own address or the next hop's.
    struct End {
        uint32_t node = 0;
        ns3::Ptr<ns3::NetDevice> device;
        ns3::Ipv4Address address = ns3::Ipv4Address::GetZero();
    };
    // Each node's first hop.
    using Tree = std::vector<End>;

    Tree Grow(const std::vector<End>& roots) const;
    const End& Outward(uint32_t node, uint32_t destination);

    std::unordered_map<uint32_t, End> hosts;
    std::unordered_map<uint32_t, uint32_t> addressOfNode;
    std::vector<End> exits;
    // Exits by mask, longest first, and network.
    std::map<uint32_t, std::unordered_map<uint32_t, size_t>, std::greater<>> preferred;
    std::unordered_set<uint32_t> privateAddresses;
    std::unordered_set<uint32_t> installed;
    std::vector<std::vector<End>> channels;
    // For each node, its channels with its address on each.
    std::vector<std::vector<std::pair<size_t, ns3::Ipv4Address>>> channelsOfNode;
    std::unordered_map<uint32_t, Tree> toHost;
    std::unordered_map<size_t, Tree> toExit;
    Tree toNearestExit;
};

}  // namespace simplane
