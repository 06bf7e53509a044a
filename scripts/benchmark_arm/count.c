/* A plugin for qemu-arm 7 or 8 that counts instructions. Whenever the guest calls getppid, it
 * prints the count so far. Debian ships no qemu-plugin.h, so the interface is declared here. */
#include <inttypes.h>
#include <stddef.h>
#include <stdio.h>

enum { INLINE_ADD_U64 = 0, ARM_GETPPID = 64 };

struct qemu_plugin_tb;
typedef void on_translation(uint64_t id, struct qemu_plugin_tb *block);
typedef void on_system_call(uint64_t id, unsigned cpu, int64_t number);

void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, on_translation *callback);
void qemu_plugin_register_vcpu_syscall_cb(uint64_t id, on_system_call *callback);
void qemu_plugin_register_vcpu_tb_exec_inline(struct qemu_plugin_tb *block, int operation,
                                              void *counter, uint64_t amount);
size_t qemu_plugin_tb_n_insns(const struct qemu_plugin_tb *block);

int qemu_plugin_version = 1;

static uint64_t instructions;

static void count_block(uint64_t id, struct qemu_plugin_tb *block) {
    (void)id;
    qemu_plugin_register_vcpu_tb_exec_inline(block, INLINE_ADD_U64, &instructions,
                                             qemu_plugin_tb_n_insns(block));
}

static void report(uint64_t id, unsigned cpu, int64_t number) {
    (void)id, (void)cpu;
    if (number == ARM_GETPPID) fprintf(stderr, "instructions %" PRIu64 "\n", instructions);
}

int qemu_plugin_install(uint64_t id) {
    qemu_plugin_register_vcpu_tb_trans_cb(id, count_block);
    qemu_plugin_register_vcpu_syscall_cb(id, report);
    return 0;
}
