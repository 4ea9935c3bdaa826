/* Decodes terminated frames of the (171,133) code with VOLK and with libfec, for channel_codes.py.
   A symbol is a byte: 0 for a sure 0, and 255 for a sure 1. */

#include <fec.h>
#include <stdint.h>
#include <string.h>
#include <volk/volk.h>

enum { MEMORY = 6, STATES = 64 };

/* Both libraries keep the newest bit lowest, which mirrors the octal generators. */
static int generators[2] = {0x4f, 0x6d};

/* VOLK has the forward pass alone. It writes a bit for each step and state: the oldest bit of the best way in. */
void decode_with_volk(uint8_t *symbols, uint8_t *bits, int frames, int length)
{
    int steps = length + MEMORY;
    size_t alignment = volk_get_alignment();
    uint8_t *metrics = volk_malloc(2 * STATES, alignment), *branches = volk_malloc(STATES, alignment);
    uint64_t *decisions = volk_malloc(sizeof *decisions * steps, alignment);
    for (int i = 0; i < STATES; i++)
        branches[i] = __builtin_parity(2 * (i % (STATES / 2)) & generators[i / (STATES / 2)]) ? 255 : 0;
    for (int frame = 0; frame < frames; frame++, symbols += 2 * steps, bits += length) {
        memset(metrics, 63, STATES);
        metrics[0] = 0;
        volk_8u_x4_conv_k7_r2_8u(metrics + STATES, metrics, symbols, (uint8_t *)decisions, length, MEMORY, branches);
        uint64_t state = 0;
        for (int t = steps - 1; t >= MEMORY; t--) {
            uint64_t oldest = decisions[t] >> state & 1;
            bits[t - MEMORY] = oldest;
            state = state >> 1 | oldest << (MEMORY - 1);
        }
    }
    volk_free(metrics);
    volk_free(branches);
    volk_free(decisions);
}

/* libfec packs the decoded bits into bytes. */
void decode_with_libfec(uint8_t *symbols, uint8_t *bytes, int frames, int length)
{
    set_viterbi27_polynomial(generators);
    void *decoder = create_viterbi27(length);
    for (int frame = 0; frame < frames; frame++, symbols += 2 * (length + MEMORY), bytes += length / 8) {
        init_viterbi27(decoder, 0);
        update_viterbi27_blk(decoder, symbols, length + MEMORY);
        chainback_viterbi27(decoder, bytes, length, 0);
    }
    delete_viterbi27(decoder);
}
