/* Handshake RTT with the double-deletion Bloom filter, as core/ddbf.h and core/handshake.h. */

const us_t DDBF_SPAN_US = 10000000;
const bit<4> DDBF_MAX_COUNT = 15;
const bit<32> MAX_ACK_DELAY_US = 500000;
const bit<32> FAST_OPEN_US = 500;
const bit<2> SALT_SYN = 1;
const bit<2> SALT_SYN_ACK = 2;

register<bit<78>>(HANDSHAKE_CELLS) handshake_cells;
#define CELL_UNREAD(cell) cell[77:77] /* the scale may be among options that we could not read */
#define CELL_SCALE(cell) cell[76:73]  /* the shift plus 1, or 0 without the option */
#define CELL_TIME(cell) cell[72:25]
#define CELL_COUNT(cell) cell[24:21]
#define CELL_REPEATED(cell) cell[20:20]
#define CELL_TAG(cell) cell[19:0]
#define IS_LIVE(cell) (CELL_COUNT(cell) != 0 && now_us - CELL_TIME(cell) < DDBF_SPAN_US)
#define EACH_CELL(DO) DO(0) DO(1) DO(2)

/* A live cell that the key wrote last, or 0. */
control DdbfFind(in bit<64> filter_key, in us_t now_us, out bit<78> found) {
    bit<78> cell;
#define FIND(n)                                                                                    \
    handshake_cells.read(cell, FILTER_INDEX(filter_key, n, HANDSHAKE_CELLS));                      \
    if (found == 0 && IS_LIVE(cell) && CELL_TAG(cell) == filter_key[63:44]) { found = cell; }
    apply {
        found = 0;
        EACH_CELL(FIND)
    }
}

control DdbfInsert(in bit<64> filter_key, in us_t now_us, in bit<5> unread_and_scale) {
    bit<78> earlier;
    bit<78> cell;
    bit<4> count;
#define INSERT(n)                                                                                  \
    handshake_cells.read(cell, FILTER_INDEX(filter_key, n, HANDSHAKE_CELLS));                      \
    count = IS_LIVE(cell) ? CELL_COUNT(cell) : 4w0;                                                \
    if (count == 0 || (earlier == 0 && count < DDBF_MAX_COUNT)) { count = count + 1; }                         \
    handshake_cells.write(FILTER_INDEX(filter_key, n, HANDSHAKE_CELLS),                            \
                          unread_and_scale ++ now_us ++ count ++ (earlier != 0 ? 1w1 : 1w0) ++ filter_key[63:44]);
    apply {
        DdbfFind.apply(filter_key, now_us, earlier);
        EACH_CELL(INSERT)
    }
}

/* A match is deleted explicitly; a miss deletes implicitly from the cells that have expired. */
control DdbfTake(in bit<64> filter_key, in us_t now_us, out bit<78> found) {
    bit<78> cell;
#define TAKE(n)                                                                                    \
    handshake_cells.read(cell, FILTER_INDEX(filter_key, n, HANDSHAKE_CELLS));                      \
    if (CELL_COUNT(cell) != 0 && (found != 0 || !IS_LIVE(cell))) {                                 \
        CELL_COUNT(cell) = CELL_COUNT(cell) - 1;                                                   \
        if (CELL_TAG(cell) == filter_key[63:44]) { CELL_TAG(cell) = ~CELL_TAG(cell); }             \
        handshake_cells.write(FILTER_INDEX(filter_key, n, HANDSHAKE_CELLS), cell);                 \
    }
    apply {
        DdbfFind.apply(filter_key, now_us, found);
        EACH_CELL(TAKE)
    }
}

control RememberSyn(in headers_t hdr, in metadata_t meta) {
    DdbfInsert() insert;
    apply {
        bit<1> unread = meta.segment.window_scale == 0 ? meta.segment.has_unread_options : 1w0;
        bit<5> scale = unread ++ meta.segment.window_scale;
        bit<2> salt = hdr.tcp.ack == 1 ? SALT_SYN_ACK : SALT_SYN;
        if (meta.segment.length != 0) { /* Fast Open: the peer may or may not take the data */
            insert.apply(SEQUENCE_HASH(meta.segment.side, hdr.tcp.seq + 1 + meta.segment.length, salt),
                         meta.segment.now_us, scale);
        }
        insert.apply(SEQUENCE_HASH(meta.segment.side, hdr.tcp.seq + 1, salt), meta.segment.now_us, scale);
    }
}

#define AGE_US(cell) (cell == 0 ? 32w0 : MAX((bit<32>)(now_us - CELL_TIME(cell)), 32w1))

control FinishHandshake(in headers_t hdr, inout metadata_t meta) {
    DdbfTake() take;
    DdbfFind() find;
    apply {
        us_t now_us = meta.segment.now_us;
        bit<78> syn;
        bit<78> syn_ack;
        take.apply(SEQUENCE_HASH(meta.segment.side, hdr.tcp.seq, SALT_SYN), now_us, syn);
        take.apply(SEQUENCE_HASH(~meta.segment.side, hdr.tcp.ack_seq, SALT_SYN_ACK), now_us, syn_ack);
        bit<32> total_us = AGE_US(syn);
        bit<32> client_leg_us = AGE_US(syn_ack);
        bool saw_handshake = syn != 0 || syn_ack != 0;
        if (syn != 0 && syn_ack != 0 && CELL_UNREAD(syn) == 0 && CELL_UNREAD(syn_ack) == 0) {
            bool scales = CELL_SCALE(syn) != 0 && CELL_SCALE(syn_ack) != 0;
            meta.own.scale = scales ? CELL_SCALE(syn) : 4w1;
            flow_scale.write(meta.report.flow ^ 1, scales ? CELL_SCALE(syn_ack) : 4w1);
        }
        bool is_late = meta.segment.length != 0 && (syn_ack == 0 ? total_us : client_leg_us) > MAX_ACK_DELAY_US;
        if (!saw_handshake && meta.peer.last_us == 0) { /* it may be a server whose client is not seen */
            find.apply(SEQUENCE_HASH(meta.segment.side, hdr.tcp.seq, SALT_SYN_ACK), now_us, syn_ack);
            find.apply(SEQUENCE_HASH(~meta.segment.side, hdr.tcp.ack_seq, SALT_SYN), now_us, syn);
            saw_handshake = syn_ack != 0;
            bit<32> delay_us = AGE_US(syn_ack);
            bool is_answer = delay_us <= (bit<32>)LONGEST_ANCHOR_US;
            if (meta.segment.length != 0) {
                is_answer = delay_us >= FAST_OPEN_US && delay_us <= MAX_ACK_DELAY_US;
            }
            if (saw_handshake && is_answer && CELL_REPEATED(syn_ack) == 0 && syn == 0) {
                meta.report.anchor_kind = ANCHOR_SERVER_HANDSHAKE;
                meta.report.anchor_us = delay_us;
            }
        } else if (saw_handshake && (CELL_REPEATED(syn) | CELL_REPEATED(syn_ack)) == 0 && !is_late) {
            if (syn_ack == 0) {
                meta.report.anchor_kind = ANCHOR_CLIENT_HANDSHAKE;
                meta.report.anchor_us = total_us;
            } else {
                meta.report.handshake_us = total_us;
                meta.report.client_leg_us = client_leg_us;
            }
        }
        meta.own.search_flags = SEARCH_MAY_START | (saw_handshake ? OPENING_TURNS : SEARCH_JOINED);
    }
}
