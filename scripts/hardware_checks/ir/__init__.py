"""The checks that need the kernel as a compiler sees it: clang's IR, inlined and unrolled."""
