/* A host that sends each UDP datagram back a millisecond later. */
#include <simplane.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int check(int result) {
    if (result != SIMPLANE_ERROR) return result;
    fprintf(stderr, "echo: %s\n", simplane_error());
    exit(1);
}

int main(void) {
    simplane_federate *self = simplane_new();
    check(simplane_join(self, NULL, NULL, 1, SIMPLANE_IPV4));

    static uint8_t reply[65535];
    const simplane_grant *grant;
    const simplane_packet *in;
    /* It has no events of its own, so it sleeps until a packet comes. */
    while (check(simplane_request(self, SIMPLANE_NEVER, &grant))) {
        while (check(simplane_receive(self, &in))) {
            if (in->ipv4[9] != 17) continue;
            size_t udp = 4 * (in->ipv4[0] & 15);
            memcpy(reply, in->ipv4, in->ipv4_size);
            memcpy(reply + 12, in->ipv4 + 16, 4); /* the addresses */
            memcpy(reply + 16, in->ipv4 + 12, 4);
            memcpy(reply + udp, in->ipv4 + udp + 2, 2); /* the ports */
            memcpy(reply + udp + 2, in->ipv4 + udp, 2);
            uint64_t later = in->time_ps + 1000000000;
            check(simplane_send(self, later, in->node, in->link, SIMPLANE_NEVER, reply, in->ipv4_size));
            check(simplane_report_counter(self, "echoes", 1));
        }
    }
    check(simplane_leave(self));
    simplane_free(self);
}
