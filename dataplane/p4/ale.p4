/* ALE-U and ALE-E, as core/ale*.h: a cell holds a 4-bit counter for each time bucket, and is
 * rotated by whoever reads it. P4 cannot divide or loop, so the layouts differ:
 *
 * ALE-U has 64 buckets in one word, newest lowest, which a shift rotates.
 * ALE-E counts an entry at every level i, in the current or the previous block of 2^i epochs. The
 * lowest level that holds a key is then the paper's bucket Bi, and nothing has to be merged.
 */

const bit<8> ALE_OFF = 0;
const bit<8> ALE_UNIFORM = 1;
const bit<256> LOW_BITS = 0x1111111111111111111111111111111111111111111111111111111111111111;
const bit<44> LEVEL_BITS = 0x11111111111;

register<bit<256>>(ALE_ROWS) ale_counters;
register<us_t>(ALE_ROWS) ale_epochs;

#define OCCUPIED(word) ((word | word >> 1 | word >> 2 | word >> 3) & LOW_BITS)
#define UNSATURATED(word) (~(word & word >> 1 & word >> 2 & word >> 3) & LOW_BITS)
#define EACH_LEVEL(DO)                                                                             \
    DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) DO(8) DO(9) DO(10)
#define EACH_ROW(DO) DO(0) DO(1) DO(2) DO(3)

/* Level i's counter, if `then` lies that many blocks before `epoch`. Arithmetic, since each ?: would
 * become a branch: only 0 turns negative when 1 is taken from it.
 */
#define LEVELS_APART(blocks, then, i)                                                              \
    (bit<44>)(((((epoch >> i) - (then >> i)) ^ blocks) - 1) >> 47) * (44w15 << 4 * i)
#define IN_CURRENT(i) | LEVELS_APART(0, then, i)
#define IN_PREVIOUS(i) | LEVELS_APART(1, then, i)

/* ALE-E's word is the previous blocks' counters, then the current blocks'. */
control Blocks(in us_t epoch, in us_t then, out bit<44> current, out bit<44> previous) {
    apply {
        current = 44w0 EACH_LEVEL(IN_CURRENT);
        previous = 44w0 EACH_LEVEL(IN_PREVIOUS);
    }
}

control ReadRotated(in bit<8> kind, in bit<32> row, in us_t epoch, out bit<256> word) {
    apply {
        us_t written;
        ale_counters.read(word, row);
        ale_epochs.read(written, row);
        if (kind == ALE_UNIFORM) {
            word = epoch - written < 64 ? word << ((bit<8>)(epoch - written) << 2) : 256w0;
        } else if (epoch != written) {
            bit<44> same;
            bit<44> next;
            Blocks.apply(epoch, written, same, next);
            word = (bit<256>)((word[87:44] & same | word[43:0] & next) ++ (word[43:0] & same));
        }
    }
}

#define LOWEST_STEP(bits)                                                                          \
    if ((bit<bits>)rest == 0) { rest = rest >> bits; position = position + bits / 4; }

/* Finds the newest bucket in `everywhere`: its epochs [first, end), and its counters. */
control Locate(in bit<8> kind, in us_t epoch, in bit<256> everywhere, out us_t first, out us_t end,
               out bit<256> counters) {
    apply {
        bit<256> rest = kind == ALE_UNIFORM ? everywhere : everywhere >> 44;
        bit<8> position = 0;
        LOWEST_STEP(128) LOWEST_STEP(64) LOWEST_STEP(32) LOWEST_STEP(16) LOWEST_STEP(8) LOWEST_STEP(4)
        first = epoch - (us_t)position;
        end = first + 1;
        counters = 256w1 << (position << 2);
        if (kind != ALE_UNIFORM) {
            if (everywhere[0:0] == 1) {
                first = epoch;
                end = epoch + 1;
            } else if (position != 0) {
                first = ((epoch >> position) - 1) << position;
                end = ((epoch >> (position - 1)) - 1) << (position - 1);
            } else {
                first = epoch - 1;
                end = epoch;
            }
            bit<44> current;
            bit<44> previous;
            Blocks.apply(epoch, first, current, previous);
            counters = (bit<256>)(previous ++ current) & LOW_BITS;
        }
    }
}

/* Inserts the key, or else takes it and gives its age, which is 0 if it is not there. */
control AleFilter(in metadata_t meta, in bit<64> filter_key, in bool inserts, out bit<32> age_us) {
    ReadRotated() read_rotated;
#define ROW(n) FILTER_INDEX(filter_key, n, ALE_ROWS)
#define READ_ROW(n)                                                                                \
    bit<256> word##n;                                                                              \
    read_rotated.apply(kind, ROW(n), epoch, word##n);                                              \
    everywhere = everywhere & OCCUPIED(word##n);
#define WRITE_ROW(n)                                                                               \
    change = counters & UNSATURATED(word##n);                                                      \
    ale_counters.write(ROW(n), inserts ? word##n + change : word##n - (change & OCCUPIED(word##n))); \
    ale_epochs.write(ROW(n), epoch);
    apply {
        bit<8> kind = meta.settings.ale_kind;
        bit<8> shift = meta.settings.ale_shift;
        us_t now_us = meta.segment.now_us;
        us_t epoch = now_us >> shift;
        bit<256> everywhere = LOW_BITS;
        bit<256> counters = kind == ALE_UNIFORM ? 256w1 : (bit<256>)LEVEL_BITS;
        bit<256> change;
        age_us = 0;
        EACH_ROW(READ_ROW)
        if (!inserts) {
            if ((kind == ALE_UNIFORM ? everywhere : everywhere >> 44 | everywhere & 1) == 0) {
                return;
            }
            us_t first;
            us_t end;
            Locate.apply(kind, epoch, everywhere, first, end, counters);
            age_us = (bit<32>)(now_us - (((first << shift) + MIN(end << shift, now_us)) >> 1));
            age_us = MAX(age_us, 32w1);
        }
        EACH_ROW(WRITE_ROW)
    }
}

/* Gives the time from data to this segment's ACK, or 0. An untracked segment looks like a first. */
control Ale(in headers_t hdr, inout metadata_t meta, out bit<32> delay_us) {
    AleFilter() filter;
    apply {
        bool everything = meta.settings.ale_per_flow == 1;
        bool unambiguous = meta.peer.last_us != 0 ? BEFORE(meta.peer.recover_seq, hdr.tcp.ack_seq)
                                                  : meta.seen.first_packet;
        delay_us = 0;
        if (meta.seen.new_ack && unambiguous && (everything || meta.own.ANSWERED == 0)) {
            filter.apply(meta, SEQUENCE_HASH(~meta.segment.side, hdr.tcp.ack_seq, 2w0), false, delay_us);
            if (everything) {
                meta.report.leg_us = delay_us;
                meta.report.max_hold_us = delay_us;
                meta.report.leg_flags = LEG_ALE | (meta.segment.length != 0 ? LEG_PIGGYBACKED : 8w0);
            }
        }
        bool acks_go_elsewhere = meta.own.ELEPHANT == 1 && meta.peer.last_us == 0;
        if (meta.seen.new_data && !acks_go_elsewhere && (everything || meta.peer.ANSWERED == 0)) {
            bit<32> unused;
            filter.apply(meta, SEQUENCE_HASH(meta.segment.side, meta.segment.end_seq, 2w0), true, unused);
        }
    }
}
