#include "routing.h"

#include <ns3/channel.h>
#include <ns3/ipv4-list-routing.h>
#include <ns3/ipv4.h>
#include <ns3/node-list.h>
#include <ns3/output-stream-wrapper.h>

#include <deque>

namespace simplane {
using namespace ns3;
namespace {

// One node's view of the routes. The list that it is in delivers local packets.
class Protocol : public Ipv4RoutingProtocol {
public:
    Protocol(Routes* routes, uint32_t node) : routes(routes), node(node) {}

    Ptr<Ipv4Route> RouteOutput(Ptr<Packet>, const Ipv4Header& header, Ptr<NetDevice>,
                               Socket::SocketErrno& error) override {
        Ipv4Address destination = header.GetDestination();
        Ptr<Ipv4Route> route = routes->Covers(destination) ? routes->Find(node, destination) : nullptr;
        error = route ? Socket::ERROR_NOTERROR : Socket::ERROR_NOROUTETOHOST;
        return route;
    }

    bool RouteInput(Ptr<const Packet> packet, const Ipv4Header& header, Ptr<const NetDevice>,
                    UnicastForwardCallback forward, MulticastForwardCallback, LocalDeliverCallback,
                    ErrorCallback drop) override {
        if (!routes->Covers(header.GetDestination())) return false;
        if (Ptr<Ipv4Route> route = routes->Find(node, header.GetDestination())) {
            forward(route, packet, header);
        } else {
            drop(packet, header, Socket::ERROR_NOROUTETOHOST);
        }
        return true;
    }

    void SetIpv4(Ptr<Ipv4>) override {}
    void NotifyInterfaceUp(uint32_t) override {}
    void NotifyInterfaceDown(uint32_t) override {}
    void NotifyAddAddress(uint32_t, Ipv4InterfaceAddress) override {}
    void NotifyRemoveAddress(uint32_t, Ipv4InterfaceAddress) override {}
    void PrintRoutingTable(Ptr<OutputStreamWrapper> out, Time::Unit) const override {
        *out->GetStream() << "Simplane: fewest hops to the scenario's addresses\n";
    }

private:
    Routes* routes;
    uint32_t node;
};

}  // namespace

void Routes::AddHost(uint32_t address, Ptr<Node> node, Ptr<NetDevice> up) {
    hosts[address] = {node->GetId(), up};
    addressOfNode[node->GetId()] = address;
}

size_t Routes::AddExit(Ptr<NetDevice> device) {
    exits.push_back({device->GetNode()->GetId(), device});
    return exits.size() - 1;
}

void Routes::Prefer(uint32_t network, uint32_t mask, size_t exit) { preferred[mask][network & mask] = exit; }

void Routes::Install(const Seat& seat) {
    channels.clear();
    channelsOfNode.assign(NodeList::GetNNodes(), {});
    std::unordered_map<uint32_t, size_t> places;
    for (uint32_t node = 0; node < NodeList::GetNNodes(); ++node) {
        Ptr<Ipv4> ipv4 = NodeList::GetNode(node)->GetObject<Ipv4>();
        if (!ipv4) continue;
        for (uint32_t interface = 0; interface < ipv4->GetNInterfaces(); ++interface) {
            for (uint32_t index = 0; index < ipv4->GetNAddresses(interface); ++index) {
                Ipv4InterfaceAddress address = ipv4->GetAddress(interface, index);
                privateAddresses.insert({address.GetLocal().Get(), address.GetBroadcast().Get()});
            }
            Ptr<NetDevice> device = ipv4->GetNetDevice(interface);
            if (!device->GetChannel() || !ipv4->GetNAddresses(interface)) continue;
            auto [place, fresh] = places.emplace(device->GetChannel()->GetId(), channels.size());
            if (fresh) channels.emplace_back();
            Ipv4Address address = ipv4->GetAddress(interface, 0).GetLocal();
            channels[place->second].push_back({node, device, address});
            channelsOfNode[node].emplace_back(place->second, address);
        }
        if (!installed.insert(node).second) continue;
        auto list = DynamicCast<Ipv4ListRouting>(ipv4->GetRoutingProtocol());
        if (!list) seat.Fail("ns-3's node " + std::to_string(node) + " needs an Ipv4ListRoutingHelper");
        list->AddRoutingProtocol(CreateObject<Protocol>(this, node), INT16_MAX);
    }
    toHost.clear();
    toExit.clear();
    toNearestExit = Grow(exits);
}

Routes::Tree Routes::Grow(const std::vector<End>& roots) const {
    Tree tree(channelsOfNode.size());
    std::vector<bool> reached(tree.size()), crossed(channels.size());
    std::deque<uint32_t> frontier;
    auto reach = [&](const End& hop) {
        if (reached[hop.node]) return;
        reached[hop.node] = true;
        tree[hop.node] = hop;
        frontier.push_back(hop.node);
    };
    for (const End& root : roots) reach(root);
    for (; !frontier.empty(); frontier.pop_front()) {
        for (auto [channel, address] : channelsOfNode[frontier.front()]) {
            if (crossed[channel]) continue;
            crossed[channel] = true;
            for (const End& end : channels[channel]) reach({end.node, end.device, address});
        }
    }
    return tree;
}

bool Routes::Covers(Ipv4Address destination) const {
    if (hosts.count(destination.Get())) return true;
    return !destination.IsMulticast() && !destination.IsBroadcast() && !privateAddresses.count(destination.Get());
}

const Routes::End& Routes::Outward(uint32_t node, uint32_t destination) {
    for (const auto& [mask, networks] : preferred) {
        auto exit = networks.find(destination & mask);
        if (exit == networks.end()) continue;
        Tree& tree = toExit[exit->second];
        if (tree.empty()) tree = Grow({exits[exit->second]});
        if (tree[node].device) return tree[node];
    }
    return toNearestExit[node];
}

Ptr<Ipv4Route> Routes::Find(uint32_t node, Ipv4Address destination) {
    const End* hop = nullptr;
    if (auto host = hosts.find(destination.Get()); host != hosts.end()) {
        if (host->second.node == node && !host->second.device) return nullptr;
        Tree& tree = toHost[destination.Get()];
        if (tree.empty()) tree = Grow({host->second});
        hop = &tree[node];
    }
    // Two of the federate's own nodes may be joined only through the outside.
    if (!hop || !hop->device) hop = &Outward(node, destination.Get());
    if (!hop->device) return nullptr;

    Ptr<Ipv4Route> route = Create<Ipv4Route>();
    route->SetDestination(destination);
    route->SetGateway(hop->address);
    route->SetOutputDevice(hop->device);
    if (auto own = addressOfNode.find(node); own != addressOfNode.end()) {
        route->SetSource(Ipv4Address(own->second));
    } else {
        Ptr<Ipv4> ipv4 = hop->device->GetNode()->GetObject<Ipv4>();
        route->SetSource(ipv4->GetAddress(ipv4->GetInterfaceForDevice(hop->device), 0).GetLocal());
    }
    return route;
}

}  // namespace simplane
