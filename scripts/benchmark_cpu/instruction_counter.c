/* A plugin for qemu-user. It keeps the number of instructions run so far in the file that
 * $INSTRUCTION_COUNTER names, where the emulated program can read it. Distributions do not install
 * the plugin header, so the few functions are declared here. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

struct qemu_plugin_tb;
size_t qemu_plugin_tb_n_insns(const struct qemu_plugin_tb *block);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id,
                                           void (*)(uint64_t, struct qemu_plugin_tb *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct qemu_plugin_tb *block, void (*)(unsigned, void *),
                                          int flags, void *data);

int qemu_plugin_version = PLUGIN_VERSION;
static uint64_t *counter;

static void count(unsigned cpu, void *instructions)
{
    (void)cpu;
    *counter += (uintptr_t)instructions;
}

static void watch(uint64_t id, struct qemu_plugin_tb *block)
{
    (void)id;
    qemu_plugin_register_vcpu_tb_exec_cb(block, count, 0, (void *)qemu_plugin_tb_n_insns(block));
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv)
{
    (void)info, (void)argc, (void)argv;
    const int file = open(getenv("INSTRUCTION_COUNTER"), O_RDWR);
    counter = mmap(NULL, sizeof *counter, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    qemu_plugin_register_vcpu_tb_trans_cb(id, watch);
    return counter == MAP_FAILED;
}
