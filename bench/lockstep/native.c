/* One of two C federates in lockstep, each sending a datagram with 1,000 bytes of payload in every
 * millisecond. Prints its steps a second and the datagrams that it received. */
#include <simplane.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define STEP 1000000000ull

static double seconds(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

static int check(int result) {
    if (result != SIMPLANE_ERROR) return result;
    fprintf(stderr, "%s\n", simplane_error());
    exit(1);
}

int main(void) {
    simplane_federate *self = simplane_new();
    check(simplane_join(self, NULL, NULL, 1, SIMPLANE_IPV4));
    uint32_t node = simplane_get_node(self, 0)->id;
    uint8_t packet[1028] = {0x45, 0, 4, 4, [8] = 64, 17, [24] = 3, 0xF0};
    /* Zeros would not be carried. */
    memset(packet + 28, 'x', 1000);

    const simplane_grant *grant;
    const simplane_packet *in;
    uint64_t steps = 0, received = 0;
    double began = seconds();
    while (check(simplane_request(self, steps * STEP, &grant))) {
        while (check(simplane_receive(self, &in))) received += in->ipv4[1027] == 'x';
        /* One step for each grant, as in HELICS, even where a grant would allow two. */
        if (grant->now_ps < steps * STEP) continue;
        check(simplane_send(self, steps * STEP, node, SIMPLANE_NO_LINK, (steps + 1) * STEP, packet, sizeof packet));
        ++steps;
    }
    printf("%.0f grants/s, %llu received\n", steps / (seconds() - began), (unsigned long long)received);
    check(simplane_leave(self));
    simplane_free(self);
}
