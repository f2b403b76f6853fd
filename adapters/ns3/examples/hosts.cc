// Simulates in ns-3 whatever the scenario assigns: whole wired nodes, or upper halves.
#include <ns3/simulator.h>
#include <simplane-ns3.h>

int main() {
    simplane::Federate federate;
    federate.BuildNetwork();
    federate.BuildFlows();
    ns3::Simulator::Run();
}
