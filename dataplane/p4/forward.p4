/* A learning switch, so that traffic flows without the controller. */

#define STATIONS 4096
const bit<16> FLOOD_GROUP = 1;

register<bit<57>>(STATIONS) stations; /* an address and its port */

#define STATION_INDEX(mac) ((bit<32>)(mac[11:0] ^ mac[23:12] ^ mac[35:24]))

control Forward(in headers_t hdr, inout standard_metadata_t standard) {
    apply {
        bit<57> station;
        stations.write(STATION_INDEX(hdr.ethernet.src), hdr.ethernet.src ++ standard.ingress_port);
        stations.read(station, STATION_INDEX(hdr.ethernet.dst));
        if (station != 0 && station[56:9] == hdr.ethernet.dst) {
            standard.egress_spec = station[8:0];
        } else {
            standard.mcast_grp = FLOOD_GROUP;
        }
    }
}
