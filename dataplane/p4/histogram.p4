/* The link-wide histogram, with the bins of core/histogram.h. */

register<bit<64>>(1) link_delay_sum;

control RecordLinkDelay(in bit<32> delay_us) {
    action count_in(bit<32> bin) {
        bit<64> sum;
        link_delay.count(bin);
        link_delay_sum.read(sum, 0);
        link_delay_sum.write(0, sum + (bit<64>)delay_us);
    }
    table bins {
        key = { delay_us: range @name("delay_us"); }
        actions = { count_in; }
        const default_action = count_in(31);
        const entries = {
            0..128: count_in(0); 129..192: count_in(1);
            193..256: count_in(2); 257..384: count_in(3);
            385..512: count_in(4); 513..768: count_in(5);
            769..1024: count_in(6); 1025..1536: count_in(7);
            1537..2048: count_in(8); 2049..3072: count_in(9);
            3073..4096: count_in(10); 4097..6144: count_in(11);
            6145..8192: count_in(12); 8193..12288: count_in(13);
            12289..16384: count_in(14); 16385..24576: count_in(15);
            24577..32768: count_in(16); 32769..49152: count_in(17);
            49153..65536: count_in(18); 65537..98304: count_in(19);
            98305..131072: count_in(20); 131073..196608: count_in(21);
            196609..262144: count_in(22); 262145..393216: count_in(23);
            393217..524288: count_in(24); 524289..786432: count_in(25);
            786433..1048576: count_in(26); 1048577..1572864: count_in(27);
            1572865..2097152: count_in(28); 2097153..3145728: count_in(29);
            3145729..4194304: count_in(30);
        }
    }
    apply { bins.apply(); }
}
