#include "sniffer/fanout.h"

#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>

#include "base/macros.h"

enum { MAX_TAGS = 4, MAX_LABELS = 6, PPPOE_BYTES = 8 };

/* Classic BPF, in which register X holds the offset of the next header. An operand is the
 * constant unless BPF_X or BPF_A says otherwise. */
struct program {
    uint32_t base; /* what that offset counts from */
    unsigned short length;
    struct sock_filter code[96];
};

static void emit_jump(struct program *program, uint16_t code, uint32_t k, uint8_t skip_if_true,
                      uint8_t skip_if_false)
{
    program->code[program->length++] = (struct sock_filter){code, skip_if_true, skip_if_false, k};
}

static void emit(struct program *program, uint16_t code, uint32_t k)
{
    emit_jump(program, code, k, 0, 0);
}

static void emit_load(struct program *program, uint16_t size, int offset)
{
    emit(program, BPF_LD | size | BPF_IND, program->base + (uint32_t)offset);
}

/* Four instructions: passes a header, and loads its last two bytes or the first of them. */
static void emit_skip(struct program *program, uint32_t bytes, uint16_t size)
{
    emit(program, BPF_MISC | BPF_TXA, 0);
    emit(program, BPF_ALU | BPF_ADD, bytes);
    emit(program, BPF_MISC | BPF_TAX, 0);
    emit_load(program, size, -2);
}

/* Begins with an EtherType in register A. */
static void emit_peeling(struct program *program)
{
    for (int i = 0; i < MAX_TAGS; i++) {
        emit_jump(program, BPF_JMP | BPF_JEQ, ETH_P_8021Q, 2, 0);
        emit_jump(program, BPF_JMP | BPF_JEQ, ETH_P_8021AD, 1, 0);
        emit_jump(program, BPF_JMP | BPF_JEQ, ETH_P_QINQ1, 0, 4);
        emit_skip(program, 4, BPF_H);
    }
    emit_jump(program, BPF_JMP | BPF_JEQ, ETH_P_PPP_SES, 0, 4);
    emit_skip(program, PPPOE_BYTES, BPF_H);
    emit_jump(program, BPF_JMP | BPF_JEQ, ETH_P_MPLS_UC, 0, 5 * MAX_LABELS);
    for (int left = MAX_LABELS - 1; left >= 0; left--) {
        emit_skip(program, 4, BPF_B);
        emit_jump(program, BPF_JMP | BPF_JSET, 1, (uint8_t)(5 * left), 0);
    }
}

/* For one version of IP, returns a hash that both directions share. */
static void emit_hash(struct program *program, uint32_t version, int source, int destination)
{
    emit_jump(program, BPF_JMP | BPF_JEQ, version, 0, 8);
    emit_load(program, BPF_W, source);
    emit(program, BPF_ST, 0);
    emit_load(program, BPF_W, destination);
    emit(program, BPF_LDX | BPF_MEM, 0);
    emit(program, BPF_ALU | BPF_ADD | BPF_X, 0);
    emit(program, BPF_ALU | BPF_MUL, 0x9e3779b1);
    emit(program, BPF_ALU | BPF_RSH, 16);
    emit(program, BPF_RET | BPF_A, 0);
}

static int set_program(int socket, bool is_ethernet)
{
    struct program program = {.base =
                                  (uint32_t)(is_ethernet ? SKF_LL_OFF + ETH_HLEN : SKF_NET_OFF)};

    emit(&program, BPF_LDX | BPF_IMM, 0);
    if (is_ethernet)
        emit_load(&program, BPF_H, -2);
    else
        emit(&program, BPF_LD | BPF_W | BPF_ABS, (uint32_t)(SKF_AD_OFF + SKF_AD_PROTOCOL));
    emit_peeling(&program);
    emit_load(&program, BPF_B, 0);
    emit(&program, BPF_ALU | BPF_RSH, 4);
    emit_hash(&program, 4, 12, 16);
    emit_hash(&program, 6, 20, 36);
    emit(&program, BPF_RET, 0);
    return setsockopt(socket, SOL_PACKET, PACKET_FANOUT_DATA,
                      &(struct sock_fprog){program.length, program.code},
                      sizeof(struct sock_fprog));
}

int fanout_join(int socket, bool is_ethernet, int *group)
{
    bool is_first = *group < 0;
    int request = is_first ? (PACKET_FANOUT_CBPF | PACKET_FANOUT_FLAG_UNIQUEID) << 16
                           : PACKET_FANOUT_CBPF << 16 | *group;

    if (setsockopt(socket, SOL_PACKET, PACKET_FANOUT, &request, sizeof request) < 0)
        return -1;
    if (!is_first)
        return 0;
    if (getsockopt(socket, SOL_PACKET, PACKET_FANOUT, &request, &(socklen_t){sizeof request}) < 0)
        return -1;
    *group = request & UINT16_MAX;
    return set_program(socket, is_ethernet);
}
