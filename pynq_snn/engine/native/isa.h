/* The instruction sets that this compiler can target, and that this processor runs.
 *
 * Functions are marked with SNN_TARGET_*, so every file compiles with the same flags.
 * Compilers without target attributes build the portable code alone. */
#ifndef SNN_ISA_H
#define SNN_ISA_H

enum snn_isa { SNN_PORTABLE, SNN_NEON, SNN_AVX2, SNN_AVX512 };

/* GCC on Windows does not align the stack for the wide registers that it spills. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define SNN_X86 1
#define SNN_TARGET_AVX2 __attribute__((target("avx2,fma,bmi,bmi2,popcnt")))
#define SNN_TARGET_AVX512                                                                          \
    __attribute__((target("avx2,fma,bmi,bmi2,popcnt,avx512f,avx512dq,avx512bw,avx512vl,"           \
                          "avx512vnni,avx512vbmi,avx512vbmi2")))
#else
#define SNN_X86 0
#endif

#if defined(__GNUC__) && defined(__ARM_NEON) && !defined(__ARM_BIG_ENDIAN)
#define SNN_ARM 1
#define SNN_TARGET_NEON
#elif defined(__GNUC__) && !defined(__clang__) && defined(__linux__) && defined(__arm__) &&        \
    defined(__ARM_FP) && __ARM_ARCH >= 7 && !defined(__ARM_BIG_ENDIAN)
/* Debian's and Ubuntu's armhf leave NEON out by default. */
#include <sys/auxv.h>
#define SNN_ARM 1
#define SNN_TARGET_NEON __attribute__((target("fpu=neon")))
#define SNN_HWCAP_NEON (1ul << 12)
#else
#define SNN_ARM 0
#endif

static inline int snn_isa_runs(int isa)
{
#if SNN_X86
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                     __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    if (isa == SNN_AVX2)
        return avx2;
    if (isa == SNN_AVX512)
        return avx2 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
               __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vnni") &&
               __builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vbmi2");
#elif defined(SNN_HWCAP_NEON)
    if (isa == SNN_NEON)
        return (getauxval(AT_HWCAP) & SNN_HWCAP_NEON) != 0;
#elif SNN_ARM
    if (isa == SNN_NEON)
        return 1;
#endif
    return isa == SNN_PORTABLE;
}

#endif
